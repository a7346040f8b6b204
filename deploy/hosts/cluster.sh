#!/usr/bin/env bash
# A dask scheduler and workers on plain hosts, which talk only to holders of a certificate.
set -euo pipefail

usage() {
    cat >&2 <<'TEXT'
usage: cluster.sh certificates DIR                      make an authority and three certificates
       cluster.sh scheduler DIR [HOST [PORT]]           listen on HOST: by default 127.0.0.1 8786
       cluster.sh worker DIR tls://HOST:PORT [OPTION]...   the options are those of `dask worker`
       cluster.sh run DIR COMMAND...                    run dblock, or Python, as a client
TEXT
    exit 2
}

refuse() {
    printf 'error: %s\n' "$1" >&2
    exit 2
}

make_certificates() {
    [[ ! -e $1/ca.pem ]] || refuse "$1 holds certificates already. Choose another folder."
    umask 077
    mkdir -p -- "$1"
    cd -- "$1"
    local key=(-quiet -algorithm EC -pkeyopt ec_paramgen_curve:P-256) role
    openssl genpkey "${key[@]}" -out ca.key
    openssl req -x509 -key ca.key -out ca.pem -days 365 -subj "/CN=dblock authority" \
        -addext "keyUsage=critical,keyCertSign"
    for role in scheduler worker client; do
        openssl genpkey "${key[@]}" -out "$role.key"
        openssl req -x509 -CA ca.pem -CAkey ca.key -key "$role.key" -out "$role.pem" -days 365 \
            -subj "/CN=dblock $role" -addext "basicConstraints=critical,CA:FALSE"
    done
    rm ca.key # With it gone, nobody can make a fourth certificate.
}

use_certificate() {
    local role=$2 folder file
    for file in ca.pem "$role.pem" "$role.key"; do
        [[ -r $1/$file ]] || refuse "Cannot read $1/$file. Run: cluster.sh certificates DIR"
    done
    folder=$(CDPATH='' cd -- "$1" && pwd)
    role=$(tr '[:lower:]' '[:upper:]' <<<"$2")
    export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
    export DASK_DISTRIBUTED__COMM__TLS__CA_FILE="$folder/ca.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$folder/$2.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$folder/$2.key"
}

# This host's address on the way to a scheduler. Connecting a datagram socket sends nothing.
address_towards() {
    python3 - "$1" <<'PYTHON'
import socket, sys, urllib.parse

try:
    url = urllib.parse.urlsplit(sys.argv[1])
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((url.hostname, url.port))
        print(probe.getsockname()[0])
except (OSError, TypeError, ValueError):
    sys.exit(f"error: No way to {sys.argv[1]}. Write it as tls://HOST:PORT, or add --host.")
PYTHON
}

(($# >= 2)) || usage
action=$1 folder=$2
shift 2

# Dask serves HTTP even without a dashboard, and on every interface unless it is given an address.
case $action in
certificates)
    make_certificates "$folder"
    ;;
scheduler)
    use_certificate "$folder" scheduler
    exec dask scheduler --protocol tls --host "${1:-127.0.0.1}" --port "${2:-8786}" \
        --dashboard-address 127.0.0.1:8787 "${@:3}"
    ;;
worker)
    (($#)) || usage
    use_certificate "$folder" worker
    # Left alone, a worker listens on every interface.
    if [[ ! " $* " =~ \ --(host|interface|listen-address)[\ =] ]]; then
        host=$(address_towards "$1")
        set -- "$@" --host "$host"
    fi
    exec dask worker --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0 "$@"
    ;;
run)
    (($#)) || usage
    use_certificate "$folder" client
    exec "$@"
    ;;
*)
    usage
    ;;
esac
