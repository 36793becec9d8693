# Copy .env.example to .env, and set SEALGATE_UPSTREAM in it. docs/deployment.md has the rest.
#
# One container:  docker compose up
# Two replicas:   docker compose --profile replicas up replica-1 replica-2

# Each of these passes from .env, or from your shell, into the containers. `env_file` would be shorter, but it needs
# either a .env that exists or a recent Compose.
x-optional: &optional {
  SEALGATE_ADMIN_LISTEN, SEALGATE_CONFIG, SEALGATE_KEYRING, SEALGATE_KEYSERVER, SEALGATE_KEYS_MAP, SEALGATE_MODE,
  SEALGATE_NO_KEYSERVERS, SEALGATE_ADMIN__ALLOW, SEALGATE_ADMIN__TLS_CERTIFICATE, SEALGATE_ADMIN__TLS_KEY,
  SEALGATE_ADMIN__TOKENS, SEALGATE_ADMIN__TRUSTED_PROXIES, SEALGATE_ADMIN__USER_HEADER,
  SEALGATE_ADMIN__REVIEWERS, SEALGATE_ADMIN__PUBLIC_URL, SEALGATE_AUDIT__RETENTION,
  SEALGATE_AUDIT__STREAM, SEALGATE_CACHE__DENIED_TTL, SEALGATE_CACHE__MAX_SIZE, SEALGATE_CACHE__MEMORY,
  SEALGATE_CACHE__METADATA_TTL, SEALGATE_CACHE__NOT_FOUND_TTL, SEALGATE_CACHE__PREFETCH, SEALGATE_CLIENTS__ALLOW,
  SEALGATE_CLIENTS__TLS_CERTIFICATE, SEALGATE_CLIENTS__TLS_KEY, SEALGATE_CLIENTS__TOKENS,
  SEALGATE_CLIENTS__TRUSTED_PROXIES, SEALGATE_KEYS__LOOKUPS_PER_SECOND, SEALGATE_KEYS__NOT_FOUND_TTL,
  SEALGATE_KEYS__REFRESH_INTERVAL, SEALGATE_LIMITS__ARTIFACT, SEALGATE_LIMITS__CONNECTIONS, SEALGATE_LIMITS__EVIDENCE,
  SEALGATE_LIMITS__FETCHES, SEALGATE_LIMITS__HEADER_TIME, SEALGATE_LIMITS__KEYS, SEALGATE_LIMITS__KEY_ANSWER,
  SEALGATE_ADVISORIES__GRACE, SEALGATE_ADVISORIES__REFRESH_INTERVAL, SEALGATE_ADVISORIES__SOURCE,
  SEALGATE_LIMITS__ADVISORIES,
  SEALGATE_LIMITS__MAP, SEALGATE_LIMITS__METADATA, SEALGATE_LIMITS__REGEX, SEALGATE_LIMITS__SEND_TIME,
  SEALGATE_LIMITS__SIGNATURE, SEALGATE_LIMITS__SIGNATURE_EXPANDED, SEALGATE_LOG__FORMAT, SEALGATE_LOG__LEVEL,
  SEALGATE_MAPS__REFRESH_INTERVAL, SEALGATE_NETWORK__CA_BUNDLE, SEALGATE_NETWORK__CONTACT,
  SEALGATE_NETWORK__DOWNLOAD_TIME, SEALGATE_NETWORK__RETRIES, SEALGATE_NETWORK__TIMEOUT, SEALGATE_NOTIFY__FORMAT,
  SEALGATE_NOTIFY__WEBHOOK, SEALGATE_POLICY__ALLOW_EXPIRED_KEYS,
  SEALGATE_POLICY__ALLOW_EXPIRED_SIGNATURES, SEALGATE_POLICY__ALLOW_MD5, SEALGATE_POLICY__ALLOW_NON_SIGNING_KEYS,
  SEALGATE_POLICY__ALLOW_RIPEMD160, SEALGATE_POLICY__ALLOW_SHA1, SEALGATE_POLICY__ALLOW_SIGNED_AFTER_EXPIRY,
  SEALGATE_POLICY__ALLOW_SMALL_KEYS, SEALGATE_POLICY__ALLOW_V3_SIGNATURES, SEALGATE_POLICY__ALLOW_WRONG_VERSION,
  SEALGATE_POLICY__CONTACT, SEALGATE_POLICY__ESTABLISHED_AFTER, SEALGATE_POLICY__MIN_AGE,
  SEALGATE_POLICY__OLD_AFTER,
  SEALGATE_POLICY__REFERENCE_MAP, SEALGATE_POLICY__SIGSTORE_ROOT, SEALGATE_POLICY__UNLISTED,
  SEALGATE_STORAGE__POSTGRES_URL, SEALGATE_STORAGE__S3_ACCESS_KEY_ID, SEALGATE_STORAGE__S3_BUCKET,
  SEALGATE_STORAGE__S3_ENDPOINT, SEALGATE_STORAGE__S3_PREFIX, SEALGATE_STORAGE__S3_REGION,
  SEALGATE_STORAGE__S3_SECRET_ACCESS_KEY
}

x-settings: &settings
  <<: *optional
  SEALGATE_UPSTREAM: ${SEALGATE_UPSTREAM:?set SEALGATE_UPSTREAM in .env to the URL of the repository to guard}

x-gate: &gate
  build: .
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 35s
  tmpfs: [/tmp]
  group_add: ["${MAP_GROUP:-10001}"]

x-replica: &replica
  <<: *gate
  profiles: [replicas]
  volumes: ["./policies:/etc/sealgate"]
  depends_on:
    postgres: { condition: service_healthy }
    s3: { condition: service_started }
  environment:
    <<: *settings
    # With no map named, each replica would keep approvals of its own.
    SEALGATE_KEYS_MAP: ${SEALGATE_KEYS_MAP:-builtin:signed-only}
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
    volumes: ["data:/var/lib/sealgate", "./policies:/etc/sealgate"]

  replica-1:
    <<: *replica
    ports: ["127.0.0.1:8180:8080", "127.0.0.1:8181:8081"]

  replica-2:
    <<: *replica
    ports: ["127.0.0.1:8280:8080", "127.0.0.1:8281:8081"]

  postgres:
    image: postgres:15.13-bookworm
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
    image: versity/versitygw:v1.0.14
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
