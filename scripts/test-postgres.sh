#!/bin/sh
# A PostgreSQL for tests and benchmarks, on loopback and with TLS. DIR must exist; the certificate
# to trust is DIR/ca.crt, and the user and the database are both `postgres`.
# `dump` writes the database as SQL to standard output, and `load` reads that from standard input.
# Usage: test-postgres.sh start|stop|dump|load DIR PORT
set -eu
action=$1 port=$3
cd "$2"
for bin in /usr/lib/postgresql/*/bin /opt/homebrew/opt/postgresql*/bin; do
    [ ! -d "$bin" ] || PATH=$bin:$PATH
done

# PostgreSQL refuses to run as root.
run() {
    if [ "$(id -u)" -eq 0 ]; then setpriv --reuid 65534 --regid 65534 --clear-groups "$@"; else "$@"; fi
}

certificate() {
    name=$1
    shift
    run openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
        -subj "/CN=$name" -keyout "$name.key" -out "$name.crt" "$@" 2>>log
}

url=postgres://postgres@127.0.0.1:$port/postgres
case $action in
stop) run pg_ctl --silent --pgdata data --mode immediate stop ;;
dump) pg_dump --no-owner --no-privileges "$url" ;;
load) psql --quiet --no-psqlrc --set ON_ERROR_STOP=1 --output /dev/null "$url" ;;
esac
[ "$action" = start ] || exit 0
if [ ! -d data ]; then
    touch log
    [ "$(id -u)" -ne 0 ] || chown -R 65534 .
    run initdb --pgdata data --username postgres --auth trust --encoding UTF8 --locale C --no-sync >>log
    certificate ca
    certificate server -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost
fi
run pg_ctl --silent --pgdata data --log log start --options "-p $port -h 127.0.0.1 -k '' \
    -c ssl=on -c ssl_cert_file=../server.crt -c ssl_key_file=../server.key"
