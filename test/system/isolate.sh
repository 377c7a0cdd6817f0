#!/usr/bin/env bash
# Runs a command in network, mount and process namespaces of its own, where lab.ts can build its LANs.
# However the command or this script ends, the system removes every process, namespace and mount made in there.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

refuse() {
  echo "The system tests need $1. \"npm test\" needs nothing of the kind." >&2
  exit 2
}
[[ $(uname) == Linux ]] || refuse "Linux, for its network namespaces"
[[ $EUID == 0 ]] || refuse "root, to make network namespaces"
for pair in ip:iproute2 nft:nftables unshare:util-linux setpriv:util-linux mount:mount; do
  command -v "${pair%%:*}" >/dev/null || refuse "the command ${pair%%:*} (apt-get install ${pair##*:})"
done
unshare --net --mount --pid --fork true || refuse "the right to make namespaces (in a container, --privileged)"

TMPDIR=$(mktemp -d -t idps-lab-XXXXXX)
IDPS_OUTER_NETWORK=$(readlink /proc/self/ns/net)
export TMPDIR IDPS_OUTER_NETWORK

# A private /run hides the lab's namespaces from the machine. Bash stays as process 1 to reap orphans.
setpriv --pdeathsig KILL unshare --net --mount --pid --kill-child --mount-proc \
  bash -c 'mount -t tmpfs lab /run && ip link set lo up && "$@"; exit' lab "$@" &
inner=$!
trap '{ kill -KILL "$inner"; wait; } 2>/dev/null || true; rm -rf "$TMPDIR"' EXIT
status=0
wait "$inner" || status=$?
trap 'rm -rf "$TMPDIR"' EXIT
exit "$status"
