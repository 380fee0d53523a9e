ARG BUILD_IMAGE=rust:1.95-slim-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim
# Empty, or `mpi`.
ARG FEATURES=
# Empty, or `gpu` to add cuBLAS and NVRTC. The driver is the host's.
ARG EXTRA=

FROM ${BUILD_IMAGE} AS build
ARG FEATURES
RUN apt-get update \
    && apt-get install -y --no-install-recommends libopenblas-dev pkg-config \
        ${FEATURES:+libopenmpi-dev libclang-dev} \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /source
# The dependencies get a layer of their own, which a change to the source leaves in the cache.
COPY Cargo.toml Cargo.lock build.rs ./
RUN mkdir src && echo 'fn main() {}' > src/main.rs && cargo build --release --locked --features "$FEATURES"
COPY examples/baskets.csv examples/
COPY migrations migrations
COPY src src
RUN touch src/main.rs && cargo build --release --locked --features "$FEATURES"

FROM ${RUNTIME_IMAGE} AS cuda
ARG EXTRA
RUN mkdir -p /packages/nvidia && if [ "$EXTRA" = gpu ]; then \
        apt-get update \
        && apt-get install -y --no-install-recommends python3-pip \
        && pip install --no-cache-dir --upgrade --target /packages \
            nvidia-cublas-cu12==12.9.1.4 nvidia-cuda-nvrtc-cu12==12.9.86; \
    fi

FROM ${RUNTIME_IMAGE}
ARG FEATURES
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates libopenblas0-pthread \
        ${FEATURES:+openmpi-bin} \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 nmf \
    && install -d -o nmf -g nmf /data /objects
COPY --from=cuda /packages/nvidia /opt/nvidia
COPY --from=build /source/target/release/nmf /usr/local/bin/nmf
USER 10001
ENV NMF_DATA_DIR=/data NMF_LISTEN=0.0.0.0:8080 NMF_METRICS_LISTEN=0.0.0.0:8080 NMF_CUDA_PATH=/opt/nvidia
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=10s --start-period=30s CMD ["nmf", "health"]
ENTRYPOINT ["nmf"]
CMD ["serve"]
