# PostgreSQL, an API, and two machines for mpirun. bench/group.py fills in the variables.
x-machine: &machine
  image: nmf-service-machine
  init: true
  environment:
    - NMF_DATABASE_URL=postgres://nmf@postgres/nmf
    - PGPASSWORD=group
    - NMF_STORAGE_URL=file:///objects
    - NMF_SOURCE_URLS=file:///files
    - NMF_ALLOW_UNAUTHENTICATED=true
    - NMF_LEASE_SECONDS=4
  volumes:
    - objects:/objects
    - ${NMF_FILES}:/files
  depends_on:
    postgres:
      condition: service_healthy

services:
  postgres:
    image: nmf-stand-in-postgres
    environment:
      - POSTGRES_USER=nmf
      - POSTGRES_PASSWORD=group
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "nmf"]
      interval: 1s
      retries: 60

  api:
    <<: *machine
    entrypoint: ["nmf", "serve", "--workers", "0"]
    ports:
      - "127.0.0.1:${NMF_PORT}:8080"

  first:
    <<: *machine
    hostname: first

  second:
    <<: *machine
    hostname: second

volumes:
  objects:
