# The service on http://127.0.0.1:8080, with its data in a volume. See docs/guides/service.md.
# Unless it is given keys, it makes one: docker compose exec nmf cat /data/api-key
services:
  nmf:
    image: ${NMF_IMAGE:-nmf-service}
    build:
      context: .
      args:
        - BUILD_IMAGE
        - RUNTIME_IMAGE
    ports:
      - "127.0.0.1:${NMF_PORT:-8080}:8080"
    environment:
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
    volumes:
      - data:/data
      # The folder of NMF_API_KEYS_FILE, or else an empty volume.
      - ${NMF_KEYS_FOLDER:-keys}:/keys:ro
    restart: unless-stopped
    stop_grace_period: 15s

volumes:
  data:
  keys:
