# PostgreSQL, an API on http://127.0.0.1:8080 and any number of workers. See docs/guides/large-data.md.
#   POSTGRES_PASSWORD=... docker compose -f docker-compose.cluster.yml up --scale worker=4
# Unless it is given keys, the API makes one: docker compose -f docker-compose.cluster.yml exec api cat /data/api-key
x-nmf: &nmf
  image: ${NMF_IMAGE:-nmf-service}
  build:
    context: .
    args:
      - BUILD_IMAGE
      - RUNTIME_IMAGE
  environment:
    - NMF_DATABASE_URL=postgres://nmf@postgres/nmf
    - PGPASSWORD=${POSTGRES_PASSWORD:?choose a password for PostgreSQL}
    - NMF_STORAGE_URL=file:///objects
    - NMF_API_KEYS
    - NMF_API_KEYS_FILE
    - NMF_ALLOW_UNAUTHENTICATED
    - NMF_ALLOWED_HOSTS
    - NMF_CORS_ORIGINS
    - NMF_CALLBACK_URLS
    - NMF_CALLBACK_SECRET
    - NMF_SOURCE_URLS
    - NMF_THREADS
    - NMF_WORKERS
    - NMF_MEMORY_BYTES
    - NMF_CACHE_BYTES
    - NMF_LEASE_SECONDS
    - NMF_CHECKPOINT_SECONDS
    - NMF_RETENTION_DAYS
    - NMF_LOG_FORMAT
    - NMF_MAX_UPLOAD_BYTES
    - NMF_MAX_EXPANDED_BYTES
    - NMF_MAX_JOB_BYTES
    - NMF_MAX_RANK
    - NMF_MAX_RESTARTS
    - NMF_MAX_QUEUED
    - NMF_MAX_STORED_BYTES
    - NMF_MAX_JSON_DEPTH
    - NMF_TRACE_POINTS
    - NMF_STALL_SECONDS
  # Each budgets what its container may have, which would else be all of the host's memory.
  mem_limit: ${NMF_CONTAINER_MEMORY:-4g}
  volumes:
    - objects:/objects
    # The folder of NMF_API_KEYS_FILE, or else an empty volume.
    - &keys ${NMF_KEYS_FOLDER:-keys}:/keys:ro
  depends_on:
    postgres:
      condition: service_healthy
  restart: unless-stopped
  stop_grace_period: 15s

services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:17}
    environment:
      - POSTGRES_USER=nmf
      - POSTGRES_PASSWORD
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "nmf"]
      interval: 2s
      retries: 30
    restart: unless-stopped

  api:
    <<: *nmf
    command: ["serve", "--workers", "0"]
    ports:
      - "127.0.0.1:${NMF_PORT:-8080}:8080"
    volumes:
      - objects:/objects
      - *keys
      # So that the key it has made outlives the container.
      - api:/data

  worker:
    <<: *nmf
    command: ["worker"]

volumes:
  api:
  database:
  keys:
  objects:
