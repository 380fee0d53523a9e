# PostgreSQL, an API on http://127.0.0.1:8080 and any number of workers. See docs/scaling.md.
#   POSTGRES_PASSWORD=... docker compose -f docker-compose.cluster.yml up --scale worker=4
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
    # The port is published on loopback only. Set keys before you publish it further.
    - NMF_ALLOW_UNAUTHENTICATED=true
    - NMF_API_KEYS
    - NMF_ALLOWED_HOSTS
    - NMF_CORS_ORIGINS
    - NMF_CALLBACK_URLS
    - NMF_CALLBACK_SECRET
    - NMF_SOURCE_URLS
    - NMF_LEASE_SECONDS
    - NMF_THREADS
  # Each budgets what its container may have, which would else be all of the host's memory.
  mem_limit: ${NMF_CONTAINER_MEMORY:-4g}
  volumes:
    - objects:/objects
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

  worker:
    <<: *nmf
    command: ["worker"]

volumes:
  database:
  objects:
