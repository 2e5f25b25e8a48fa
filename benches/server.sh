#!/usr/bin/env bash
# The renaming server's grants and renewals as a share of its /healthz rate in the same run, and its
# memory after each round. It needs wrk and curl, starts the server on loopback, and takes a minute.
set -euo pipefail
cd "$(dirname "$0")/.."
ROUNDS=7

cargo build --quiet --release --example renaming_server
work=$(mktemp -d)
: >"$work/out"
"${CARGO_TARGET_DIR:-target}/release/examples/renaming_server" \
    --listen 127.0.0.1:0 --names 65536 --state "$work/state" >"$work/out" &
server=$!
trap 'kill "$server"; wait "$server" || true; rm -rf "$work"' EXIT
until read -r _ _ address <"$work/out"; do
    kill -0 "$server"
    sleep 0.1
done

# Grants are left to expire, so that each also pays for one expiry.
echo 'wrk.method, wrk.body = "POST", [[{"ttl_ms": 20, "holder": "wrk"}]]' >"$work/grant.lua"
echo 'wrk.method = "PUT"' >"$work/renew.lua"
echo 'wrk.method = "GET"' >"$work/health.lua"
lease=$(curl -fsS --noproxy '*' -d '{"ttl_ms": 300000}' "http://$address/leases" | grep -oE '[0-9a-f]{48}')

# Prints requests a second, and fails unless every one succeeded.
rate() {
    local report
    report=$(wrk --threads 1 --connections 32 --duration 3s --script "$work/$1.lua" "http://$address$2")
    if grep -E 'Non-2xx|Socket errors' <<<"$report" >&2; then return 1; fi
    awk '/^Requests\/sec/ { printf "%d", $2 }' <<<"$report"
}

echo "round  healthz/s  grants/s  renewals/s  resident KiB"
for round in $(seq $ROUNDS); do
    health=$(rate health /healthz)
    grants=$(rate grant /leases)
    renewals=$(rate renew "/leases/$lease")
    printf '%5d%11d%10d%12d%14d\n' "$round" "$health" "$grants" "$renewals" \
        "$(ps -o rss= -p "$server")" | tee -a "$work/rounds"
done

median_share() {
    awk -v column="$1" '{ printf "%.2f\n", $column / $2 }' "$work/rounds" | sort -n |
        sed -n "$((ROUNDS / 2 + 1))p"
}
echo "median share of /healthz: grants $(median_share 3), renewals $(median_share 4)"
