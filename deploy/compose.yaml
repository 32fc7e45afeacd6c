# Three synthetic days through the whole system, on this host only. See docs/reference/containers.md.
#
#   STREAMCALC_TOKEN=choose-one docker compose -f deploy/compose.yaml up --build
name: streamcalc

x-streamcalc: &streamcalc
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    kafka:
      condition: service_healthy

x-worker: &worker
  <<: *streamcalc
  # The event clock takes its time from the data, so today's date does not matter.
  command: >-
    run --indices /opt/streamcalc/demo/indices --clock event --shards 2
    --kafka kafka:19092 --mqtt mqtt://mosquitto:1883 --http 0.0.0.0:8471
  restart: on-failure
  stop_grace_period: 40s
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8471/readyz')"]
    interval: 10s
    timeout: 5s
    start_period: 60s

services:
  kafka:
    image: apache/kafka:4.1.0
    ports: ["127.0.0.1:9092:9092"]
    # In memory, so that each start plays the days afresh.
    tmpfs: ["/var/lib/kafka/data:mode=1777"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:19093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      start_period: 90s

  mosquitto:
    image: eclipse-mosquitto:2.0.22
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]

  worker-1: *worker
  worker-2: *worker

  feed:
    <<: *streamcalc
    command: feed /opt/streamcalc/demo --speed 60 --kafka kafka:19092

  monitor:
    <<: *streamcalc
    command: monitor --kafka kafka:19092 --http 0.0.0.0:8470
    restart: on-failure
    ports: ["127.0.0.1:8470:8470"]
    environment:
      STREAMCALC_TOKEN: ${STREAMCALC_TOKEN:?choose a password for the monitor}

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.1.1
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/streamcalc.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/streamcalc.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/streamcalc.json:ro
    environment:
      # Anyone on this host may look, and there is no administrator with a default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streamcalc.json
