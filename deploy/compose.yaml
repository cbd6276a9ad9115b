# docs/deployment.md makes the two files that this needs beside it: .env and hydroest.toml.
name: hydroest

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-hydroest: &hydroest
  <<: *service
  image: hydroest
  pull_policy: never
  init: true
  read_only: true
  cap_drop: [ALL]
  tmpfs: [/tmp]
  networks: [default, database]

x-health: &health
  interval: 30s
  timeout: 20s
  retries: 3
  start_period: 5m

x-settings: &settings
  type: bind
  source: ./hydroest.toml
  target: /etc/hydroest/hydroest.toml
  read_only: true

services:
  postgres:
    <<: *service
    image: postgres:18
    shm_size: 256mb
    stop_grace_period: 1m
    networks: [database]
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      HYDROEST_OWNER_PASSWORD: ${HYDROEST_OWNER_PASSWORD:?set it in .env}
      PREFECT_DATABASE_PASSWORD: ${PREFECT_DATABASE_PASSWORD:?set it in .env}
    volumes:
      - postgres:/var/lib/postgresql
      - ./postgres-roles.sql:/docker-entrypoint-initdb.d/roles.sql:ro
    healthcheck:
      <<: *health
      # Over TCP, which the server that runs the first start's script does not open.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=postgres]

  migrate:
    <<: *hydroest
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    pull_policy: build
    restart: "no"
    command: [hydroest, db, migrate]
    networks: [database]
    environment:
      HYDROEST_DATABASE_URL: &owner postgresql://hydroest:${HYDROEST_OWNER_PASSWORD:?set it in .env}@postgres:5432/hydroest
      HYDROEST_PORTAL_PASSWORD: ${HYDROEST_PORTAL_PASSWORD:?set it in .env}
    depends_on:
      postgres: {condition: service_healthy}

  prefect:
    <<: *hydroest
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_HOME: /var/lib/hydroest/prefect
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${PREFECT_DATABASE_PASSWORD:?set it in .env}@postgres:5432/prefect
      PREFECT_SERVER_API_AUTH_STRING: &login admin:${PREFECT_PASSWORD:?set it in .env}
      # The server's automations call its own API.
      PREFECT_API_AUTH_STRING: *login
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /tmp/ui
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
      DO_NOT_TRACK: "1"
    volumes:
      - prefect:/var/lib/hydroest
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/ready')"]
    depends_on:
      postgres: {condition: service_healthy}

  worker:
    <<: *hydroest
    command: [hydroest, worker]
    stop_grace_period: 1m
    environment:
      HYDROEST_CONFIG: /etc/hydroest/hydroest.toml
      HYDROEST_DATABASE_URL: *owner
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: *login
      EARTHDATA_TOKEN: ${EARTHDATA_TOKEN:-}
      HYDROEST_ALERTS__WEBHOOK_URL: ${HYDROEST_ALERTS__WEBHOOK_URL:-}
    volumes:
      - *settings
      - worker:/var/lib/hydroest
      - products:/srv/products
      - backups:/var/backups/hydroest
    healthcheck:
      <<: *health
      test: [CMD, hydroest, worker, --check]
    depends_on:
      migrate: {condition: service_completed_successfully}
      prefect: {condition: service_healthy}

  portal:
    <<: *hydroest
    command: [hydroest, portal, --host, 0.0.0.0, --port, "8000"]
    environment:
      HOME: /tmp
      HYDROEST_CONFIG: /etc/hydroest/hydroest.toml
      HYDROEST_DATABASE_URL: postgresql://hydroest_portal:${HYDROEST_PORTAL_PASSWORD:?set it in .env}@postgres:5432/hydroest
      HYDROEST_ALLOWED_HOSTS: ${HYDROEST_HOSTNAME:?set it in .env},127.0.0.1
      HYDROEST_BEHIND_TLS: "1"
      HYDROEST_PROXIES: "1"
    volumes:
      - *settings
      - products:/srv/products:ro
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
    depends_on:
      migrate: {condition: service_completed_successfully}

  proxy:
    <<: *service
    image: caddy:2
    read_only: true
    cap_drop: [ALL]
    cap_add: [NET_BIND_SERVICE]
    ports: ["80:80", "443:443", "127.0.0.1:4200:4200"]
    environment:
      HYDROEST_HOSTNAME: ${HYDROEST_HOSTNAME:?set it in .env}
    tmpfs: [/config]
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8080/healthz"]

networks:
  database:
    internal: true

volumes:
  backups:
  certificates:
  postgres:
  prefect:
  products:
  worker:
