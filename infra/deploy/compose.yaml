# The whole system on one host. docs/deployment.md says how to make the four passwords.
# Those of Postgres and Redis go into URLs, so keep to letters and digits.
name: panjika

x-panjika: &panjika
  image: panjika:local
  pull_policy: never
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [stores]
  volumes:
    - keys:/var/lib/panjika
    # On disk, because the search for duplicates spills here.
    - /tmp
  environment:
    PANJIKA_PUBLIC_URL: ${PANJIKA_PUBLIC_URL:-http://127.0.0.1:8080}
    PANJIKA_TRUSTED_PROXIES: ${PANJIKA_TRUSTED_PROXIES:-}
    PANJIKA_POSTGRES_MAIN_URL: postgresql://panjika:${POSTGRES_PASSWORD:?}@postgres:5432
    PANJIKA_REDIS_URL: redis://:${REDIS_PASSWORD:?}@redis:6379
    PANJIKA_KAFKA_BROKERS: kafka:9092
    PANJIKA_SEARCH_URL: http://search:9200
    PANJIKA_SEARCH_USERNAME: elastic
    PANJIKA_SEARCH_PASSWORD: ${ELASTIC_PASSWORD:?}
    PANJIKA_SEARCH_REPLICAS: "0"

x-health: &health
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 2m

services:
  keys:
    <<: *panjika
    build: ../..
    entrypoint: [sh, -c, "test -e keys.json || { touch first-start && panjika keys new keys.json; }"]

  # The databases are created only with new keys: later, a missing one has been lost, and an empty one
  # would hide that. One state's trouble must not keep the others from starting.
  migrate:
    <<: *panjika
    entrypoint:
      - sh
      - -c
      - |
        if [ -e first-start ]; then
          panjika migrate --create && rm first-start
        else
          panjika migrate || echo "Starting without those. See panjika status."
        fi
    depends_on:
      keys: { condition: service_completed_successfully }
      postgres: { condition: service_healthy }

  panjika:
    <<: *panjika
    restart: unless-stopped
    # Requests get 5 seconds to finish, and the audit log 5 more.
    stop_grace_period: 15s
    ulimits:
      nofile: 65536
    networks: [stores, front]
    ports: ["127.0.0.1:8080:8080"]
    depends_on:
      migrate: { condition: service_completed_successfully }
      redis: { condition: service_healthy }
      kafka: { condition: service_healthy }
      search: { condition: service_healthy }

  postgres:
    # The version of the image's pg_dump.
    image: postgres:17
    restart: unless-stopped
    # 60 for the server, and 60 for each of two commands beside it.
    command: [postgres, -c, max_connections=200, -c, shared_buffers=512MB]
    shm_size: 256m
    stop_grace_period: 1m
    environment:
      POSTGRES_USER: panjika
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    networks: [stores]
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *health
      # Over TCP, which the server that runs during the first set-up does not listen on.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, panjika]

  redis:
    image: redis:7.4
    restart: unless-stopped
    # Nothing is saved: Panjika rebuilds what it keeps here.
    command: [redis-server, --requirepass, "${REDIS_PASSWORD:?}", --save, ""]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?}
    networks: [stores]
    healthcheck:
      <<: *health
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]

  # It asks for no password, so it must stay on the internal network.
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    networks: [stores]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *health
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/9092"]

  search:
    image: elasticsearch:8.19.4
    restart: unless-stopped
    environment:
      discovery.type: single-node
      xpack.security.enabled: "true"
      xpack.security.http.ssl.enabled: "false"
      ELASTIC_PASSWORD: ${ELASTIC_PASSWORD:?}
      ES_JAVA_OPTS: -Xms1g -Xmx1g
    networks: [stores]
    volumes: ["search:/usr/share/elasticsearch/data"]
    healthcheck:
      <<: *health
      test: [CMD-SHELL, 'curl --fail --silent --user "elastic:$$ELASTIC_PASSWORD" http://127.0.0.1:9200/_cluster/health']

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    networks: [front]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    networks: [front]
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana.json:/etc/grafana/dashboards/panjika.json:ro
      - grafana:/var/lib/grafana
    configs:
      - { source: grafana-source, target: /etc/grafana/provisioning/datasources/panjika.yml }
      - { source: grafana-dashboards, target: /etc/grafana/provisioning/dashboards/panjika.yml }

configs:
  grafana-source:
    content: |
      apiVersion: 1
      datasources:
        - name: Prometheus
          type: prometheus
          access: proxy
          url: http://prometheus:9090
          isDefault: true
          jsonData: { timeInterval: 30s }
  grafana-dashboards:
    content: |
      apiVersion: 1
      providers:
        - name: Panjika
          options: { path: /etc/grafana/dashboards }

networks:
  front:
  stores:
    internal: true

volumes:
  keys:
  postgres:
  kafka:
  search:
  prometheus:
  grafana:
