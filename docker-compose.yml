# The service on http://127.0.0.1:8080, with its data in a volume. See docs/operations.md.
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
      # The port is published on loopback only. Set keys before you publish it further.
      - NMF_ALLOW_UNAUTHENTICATED=true
      - NMF_API_KEYS
      - NMF_ALLOWED_HOSTS
      - NMF_CORS_ORIGINS
      - NMF_CALLBACK_URLS
      - NMF_CALLBACK_SECRET
      - NMF_SOURCE_URLS
    volumes:
      - data:/data
    restart: unless-stopped
    stop_grace_period: 15s

volumes:
  data:
