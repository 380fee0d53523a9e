#!/bin/sh
# Makes local stand-ins for the Debian, Rust and PostgreSQL images, so that the Docker tests need no
# registry. It needs root. They hold this machine's toolchain and the project's crates.
set -eu
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
have() { docker image inspect "$1" >/dev/null 2>&1; }
build() { docker build --quiet --network host --tag "$1" --file - "$work/context"; }
mkdir "$work/context"

if ! have nmf-stand-in-debian; then
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)
    debootstrap --variant=minbase bookworm "$work/root" "$mirror" >"$work/log"
    rm -rf "$work"/root/var/cache/apt/archives/*.deb "$work"/root/var/lib/apt/lists/* "$work"/root/usr/share/doc
    # Behind a proxy, pip must trust the same certificates as this machine.
    cp -R /usr/local/share/ca-certificates "$work/root/usr/local/share/" 2>/dev/null || true
    tar -C "$work/root" -c . | docker import - nmf-stand-in-debian
fi

if ! have nmf-stand-in-postgres; then
    # As much of the official image's behaviour as the compose file relies on.
    cat >"$work/context/start" <<'END'
#!/bin/sh -e
if [ ! -s "$PGDATA/PG_VERSION" ]; then
    echo "$POSTGRES_PASSWORD" | initdb --username "$POSTGRES_USER" --pwfile /dev/stdin --encoding UTF8
    echo 'host all all all scram-sha-256' >>"$PGDATA/pg_hba.conf"
    echo "CREATE DATABASE $POSTGRES_USER" | postgres --single postgres
fi
exec postgres -h '*'
END
    build nmf-stand-in-postgres <<'END'
FROM nmf-stand-in-debian
RUN apt-get update && apt-get install -y --no-install-recommends postgresql-15 \
    && install -d -o postgres -m 700 /var/lib/postgresql/data
COPY start /start
ENV PATH=/usr/lib/postgresql/15/bin:/usr/bin PGDATA=/var/lib/postgresql/data
USER postgres
STOPSIGNAL SIGINT
CMD ["sh", "-e", "/start"]
END
fi

# Made again when the crates have changed.
lock=$(cksum <Cargo.lock | cut -d ' ' -f 1)
if ! have "nmf-stand-in-rust:$lock"; then
    mkdir "$work/context/rust"
    cp -R "$(rustc --print sysroot)/bin" "$(rustc --print sysroot)/lib" "$work/context/rust"
    cargo vendor --quiet --locked "$work/context/crates" >/dev/null
    build "nmf-stand-in-rust:$lock" <<'END'
FROM nmf-stand-in-debian
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
COPY rust /usr/local
COPY crates /crates
RUN mkdir /.cargo && printf '[source.crates-io]\nreplace-with = "local"\n[source.local]\ndirectory = "/crates"\n' >/.cargo/config.toml
END
fi
docker tag "nmf-stand-in-rust:$lock" nmf-stand-in-rust
