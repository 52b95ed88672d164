apiVersion: 1
providers:
  - name: Risk Twin
    folder: Risk Twin
    type: file
    options: {path: /etc/grafana/dashboards}
