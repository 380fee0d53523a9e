# The service of docker-compose.yml, with the host's GPUs. It needs NVIDIA's Container Toolkit. See docs/guides/large-data.md.
#   docker compose -f docker-compose.gpu.yml up
services:
  nmf:
    extends:
      file: docker-compose.yml
      service: nmf
    image: ${NMF_IMAGE:-nmf-service-gpu}
    build:
      context: .
      args:
        - EXTRA=gpu
    environment:
      - NMF_GPUS
      - NMF_GPU_MEMORY_BYTES
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]

volumes:
  data:
  keys:
