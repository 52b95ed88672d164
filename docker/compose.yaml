# The whole stack around a simulated plant, reachable from this machine only:
#
#     docker compose -f docker/compose.yaml up --build
#
# EXAMPLE=pumps, in front of that, runs another example.
x-twin: &twin
  build: {context: .., dockerfile: docker/Dockerfile}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    restart: unless-stopped

  twin:
    <<: *twin
    command: [run, "${EXAMPLE:-turbine}", --broker, "mqtt://mosquitto:1883", --http, "0.0.0.0:9464"]
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["twin:/state"]
    depends_on: [mosquitto]
    stop_grace_period: 60s            # it saves every asset before it stops

  plant:
    <<: *twin
    command: [simulate, "${EXAMPLE:-turbine}", --broker, "mqtt://mosquitto:1883"]
    healthcheck: {disable: true}      # the image's check is the daemon's
    depends_on:
      twin: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v2.53.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.6.0
    ports: ["127.0.0.1:3000:3000"]
    environment:                      # anyone may look, and nobody can log in
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/twin.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/twin.yml:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  mosquitto:
  twin:
  prometheus:
