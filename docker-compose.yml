# The demo:        docker compose up
# Your own fleet:  FLEET_CONFIG=fleet.toml docker compose up --scale demo-feed=0
#
# Your own fleet needs FLEETVERDICT_TOKEN or users. Put that, and every variable that your file names, in .env.
#
# The feed writes only to the topics fleetverdict.simulated.*, which the service reads only if its plans are the
# demo's. If you leave out --scale, the feed runs for nothing and your fleet is not touched.
#
# Pages http://127.0.0.1:8480, Grafana :3000, Prometheus :9090, Alertmanager :9093, Kafka 127.0.0.1:9092.
name: fleetverdict

x-product: &product
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-configuration: &configuration
  env_file:
    - {path: .env, required: false}
  environment:
    FLEETVERDICT_TOKEN: ${FLEETVERDICT_TOKEN:-}
    FLEETVERDICT_NOTIFY: ${FLEETVERDICT_NOTIFY:-}
    FLEETVERDICT_ADVERTISED_URL: ${FLEETVERDICT_ADVERTISED_URL:-http://127.0.0.1:8480}
  volumes:
    # The short form would take a bare file name for a volume's, and make a folder of a path that is missing.
    - type: bind
      source: ${FLEET_CONFIG:-./stream/sources/demo.toml}
      target: /etc/fleetverdict/fleet.toml
      read_only: true
      bind: {create_host_path: false}

x-probe: &probe
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 60s

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    # Any KAFKA_* setting makes this image drop its default configuration, so all of it is here.
    environment:
      CLUSTER_ID: ZmxlZXR2ZXJkaWN0LWRlbQ
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:19093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://localhost:19093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    volumes:
      - kafka-data:/var/lib/kafka/data
    healthcheck:
      <<: *probe
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]

  # A wrong file or a missing secret ends `up` here, where the service would restart for ever.
  check:
    <<: [*product, *configuration]
    command: [check, --config, /etc/fleetverdict/fleet.toml]
    restart: "no"
    healthcheck:
      disable: true

  # Its health check is in the Dockerfile. All its state is in Kafka.
  fleetverdict:
    <<: [*product, *configuration]
    command: [serve, --config, /etc/fleetverdict/fleet.toml, --broker, "kafka:19092"]
    ports: ["127.0.0.1:8480:8480"]
    depends_on:
      check: {condition: service_completed_successfully}
      kafka: {condition: service_healthy}

  demo-feed:
    <<: *product
    command: [demo, --feed-only, --broker, "kafka:19092"]
    healthcheck:
      disable: true # It serves nothing, and exits if it cannot publish.
    depends_on:
      fleetverdict: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.external-url=http://127.0.0.1:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus-data:/prometheus
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --data.retention=8784h
      - --cluster.listen-address=
      - --web.external-url=http://127.0.0.1:9093
    ports: ["127.0.0.1:9093:9093"]
    extra_hosts: ["host.docker.internal:host-gateway"]
    volumes:
      - ./deploy/alertmanager:/etc/alertmanager:ro
      - alertmanager-data:/alertmanager
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9093/-/ready"]

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana-data:/var/lib/grafana
    depends_on: [prometheus]
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  kafka-data:
  prometheus-data:
  alertmanager-data:
  grafana-data:
