global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: twin                    # the alerts and the dashboards look for this name
    static_configs:
      - targets: ["twin:9464"]
