# Kafka, the three roles, Prometheus, Alertmanager and Grafana. See docs/monitoring.md.
#
#   docker compose -f deploy/compose.yaml up --build                    the synthetic market
#   docker compose -f deploy/compose.yaml --profile live up --build     VENUES="binance okx"
#   docker compose -f deploy/compose.yaml --profile replay up --build   ARCHIVES=/path/to/bars
#   docker compose -f deploy/compose.yaml --profile '*' down            stops every profile
#
# Each profile is a run of its own, so their topics, files and metrics never mix.
name: spikewatch

x-role: &role
  build: {context: .., dockerfile: deploy/Dockerfile}
  env_file: [{path: .env, required: false}]
  environment: &environment
    SPIKEWATCH_BROKER: kafka://kafka:19092
    SPIKEWATCH_METRICS: 0.0.0.0:9464
    SPIKEWATCH_LOG_FORMAT: json
    # Only the live run pings, or a synthetic market would keep the dead man's switch alive.
    SPIKEWATCH_PING: ""
  depends_on:
    kafka: {condition: service_healthy}
  # Prometheus finds every role, of any profile and at any scale, under this one name.
  networks:
    default: {aliases: [roles]}
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - from urllib.request import *; build_opener(ProxyHandler({})).open("http://127.0.0.1:9464/health")
    interval: 15s
    timeout: 10s
    start_period: 2m
  restart: unless-stopped
  stop_grace_period: 30s
  cap_drop: [ALL]
  security_opt: [no-new-privileges:true]
  logging: &logging
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

# The empty profile is the one that Compose enables when it is given none.
x-synthetic: &synthetic
  <<: *role
  profiles: ["", synthetic]
x-live: &live
  <<: *role
  profiles: [live]
x-replay: &replay
  <<: *role
  profiles: [replay]

services:
  producer:
    <<: *synthetic
    command: produce synthetic --speed ${SPEED:-300} --run synthetic
  node:
    <<: *synthetic
    command: node --run synthetic
    scale: ${WORKERS:-2}
  aggregator:
    <<: *synthetic
    command: aggregate --run synthetic --out /runs/synthetic
    volumes: [runs:/runs]

  live-producer:
    <<: *live
    command: produce ${VENUES:-binance} --top ${TOP:-60} --run ${LIVE_RUN:-live}
  live-node:
    <<: *live
    command: node --run ${LIVE_RUN:-live} ${BOOK_FOLDER:+--book /book/book.csv}
    # A folder, because a file that is mounted alone keeps its old text when an editor replaces it.
    volumes: &book ["${BOOK_FOLDER:-book}:/book:ro"]
    scale: ${WORKERS:-2}
  live-aggregator:
    <<: *live
    command: aggregate --run ${LIVE_RUN:-live} --out /runs/${LIVE_RUN:-live}
    environment:
      <<: *environment
      SPIKEWATCH_PING: ${SPIKEWATCH_PING:-}
    volumes: [runs:/runs]

  replay-producer:
    <<: *replay
    command: produce /archives --speed ${SPEED:-300} --run ${REPLAY_RUN:-replay}
    volumes: ["${ARCHIVES:-archives}:/archives:ro"]
    restart: "no"
  replay-node:
    <<: *replay
    command: node --run ${REPLAY_RUN:-replay} ${BOOK_FOLDER:+--book /book/book.csv}
    volumes: *book
    scale: ${WORKERS:-2}
  replay-aggregator:
    <<: *replay
    command: aggregate --run ${REPLAY_RUN:-replay} --out /runs/${REPLAY_RUN:-replay}
    volumes: [runs:/runs]

  kafka:
    image: apache/kafka:4.3.1
    # Any KAFKA_ variable replaces the image's whole configuration, so all of it is here.
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LISTENERS: INSIDE://0.0.0.0:19092,OUTSIDE://0.0.0.0:9092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: 1
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    ports: [127.0.0.1:9092:9092]
    volumes: [kafka:/var/lib/kafka/data]
    healthcheck:
      test: [CMD, bash, -c, exec 3<>/dev/tcp/127.0.0.1/19092]
      interval: 5s
      start_period: 2m
    restart: unless-stopped
    stop_grace_period: 30s
    logging: *logging

  prometheus:
    image: prom/prometheus:v3.15.1
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=0.0.0.0:9090
      # `spikewatch history` sends old samples, which the default of 15 days would delete.
      - --web.enable-remote-write-receiver
      - --storage.tsdb.retention.time=100y
    ports: [127.0.0.1:9090:9090]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, http://127.0.0.1:9090/-/ready]
      interval: 10s
      start_period: 2m
    restart: unless-stopped
    logging: *logging

  alertmanager:
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=0.0.0.0:9093
      - --web.external-url=http://127.0.0.1:9093
      # There is only one, so clustering is off.
      - --cluster.listen-address=
    ports: [127.0.0.1:9093:9093]
    volumes:
      - ${ALERTMANAGER_CONFIG:-./alertmanager}:/etc/alertmanager:ro
      - alertmanager:/alertmanager
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, http://127.0.0.1:9093/-/ready]
      interval: 10s
      start_period: 2m
    restart: unless-stopped
    logging: *logging

  grafana:
    image: grafana/grafana:13.2.3
    # There is no account, and so no password: whoever can reach the port may look, and no more.
    environment:
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      # Or the Prometheus plugin updates itself at each start, and a failure empties every panel.
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/risk.json
    ports: [127.0.0.1:3000:3000]
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on:
      prometheus: {condition: service_healthy}
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, http://127.0.0.1:3000/api/health]
      interval: 10s
      start_period: 2m
    restart: unless-stopped
    logging: *logging

volumes:
  alertmanager:
  archives:
  book:
  grafana:
  kafka:
  prometheus:
  runs:
