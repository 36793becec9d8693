# One container:  SEALGATE_UPSTREAM=URL docker compose up
# Two replicas:   also set DATABASE_PASSWORD and BUCKET_SECRET, then
#                 docker compose --profile replicas up replica-1 replica-2
# docs/deployment.md shows how to add a keys map and open the review page.

x-settings: &settings
  SEALGATE_UPSTREAM: ${SEALGATE_UPSTREAM:-}
  SEALGATE_MODE: ${SEALGATE_MODE:-enforce}
  SEALGATE_KEYS_MAP: ${SEALGATE_KEYS_MAP:-builtin:signed-only}
  SEALGATE_ADMIN_LISTEN: ${SEALGATE_ADMIN_LISTEN:-127.0.0.1:8081}
  SEALGATE_ADMIN__TOKENS: ${SEALGATE_ADMIN__TOKENS:-}

x-gate: &gate
  build: .
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 35s

x-replica: &replica
  <<: *gate
  profiles: [replicas]
  volumes: ["./policies:/etc/sealgate:ro"]
  depends_on:
    postgres: { condition: service_healthy }
    s3: { condition: service_started }
  environment:
    <<: *settings
    SEALGATE_STORAGE__POSTGRES_URL: postgres://sealgate:${DATABASE_PASSWORD:-}@postgres/sealgate
    SEALGATE_STORAGE__S3_ENDPOINT: http://s3:7070
    SEALGATE_STORAGE__S3_BUCKET: sealgate
    SEALGATE_STORAGE__S3_ACCESS_KEY_ID: sealgate
    SEALGATE_STORAGE__S3_SECRET_ACCESS_KEY: ${BUCKET_SECRET:-}

services:
  sealgate:
    <<: *gate
    environment: *settings
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:8081:8081"]
    volumes: ["data:/var/lib/sealgate", "./policies:/etc/sealgate:ro"]

  replica-1:
    <<: *replica
    ports: ["127.0.0.1:8180:8080", "127.0.0.1:8181:8081"]

  replica-2:
    <<: *replica
    ports: ["127.0.0.1:8280:8080", "127.0.0.1:8281:8081"]

  postgres:
    image: postgres:15
    profiles: [replicas]
    restart: unless-stopped
    environment:
      POSTGRES_USER: sealgate
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:-}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, sealgate]
      interval: 2s
      retries: 30

  # Each folder under /buckets is a bucket.
  s3:
    image: versity/versitygw
    profiles: [replicas]
    restart: unless-stopped
    command: [--port, ":7070", posix, /buckets]
    environment:
      ROOT_ACCESS_KEY: sealgate
      ROOT_SECRET_KEY: ${BUCKET_SECRET:-}
    volumes: ["bucket:/buckets/sealgate"]

volumes:
  data:
  database:
  bucket:
