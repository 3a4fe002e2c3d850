#!/usr/bin/env bash
# Run the tests marked `slurm` on a real one-node Slurm, which this script installs, starts and stops.
#
# usage (as root, on Debian or Ubuntu): tests/cluster/slurm.sh [OPTIONS OF pytest]
#
# The daemons keep their configuration, state and munge socket in a temporary folder, and listen on loopback
# only. Where the kernel allows it they also get a network and a process table of their own.
# PYTHON names the interpreter that has hmmkit and pytest.
set -euo pipefail
script=$(realpath "${BASH_SOURCE[0]}")
cd "$(dirname "$script")/../.."
PATH=$PATH:/usr/sbin:/sbin
python=${PYTHON:-python3}

fail() {
    echo "Error: $1" >&2
    exit 1
}

install_slurm() (
    # Installing must not start the system's own daemons.
    if [[ ! -e /usr/sbin/policy-rc.d ]]; then
        trap 'rm -f /usr/sbin/policy-rc.d' EXIT
        printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
        chmod +x /usr/sbin/policy-rc.d
    fi
    export DEBIAN_FRONTEND=noninteractive
    apt-get update -qq
    apt-get install -qq --yes --no-install-recommends slurm-wlm munge iproute2 >/dev/null
)

((EUID == 0)) || fail "run this as root: it installs and starts daemons"
if [[ -z ${HMMKIT_SLURM_ISOLATED-} ]]; then
    type slurmctld slurmd sbatch munged ip &>/dev/null || install_slurm
    isolate=(unshare --net --uts --pid --fork --kill-child --mount-proc)
    if "${isolate[@]}" ip link set lo up 2>/dev/null; then
        HMMKIT_SLURM_ISOLATED=1 "${isolate[@]}" bash "$script" "$@" &
        inner=$!
        # unshare passes no signal on, so tell its child, which stops the daemons.
        trap 'kill -TERM "$(ps -o pid= --ppid $inner | tr -d " ")" 2>/dev/null || true; wait $inner; exit 143' INT TERM
        wait $inner
        exit
    fi
else
    hostname localhost
    ip link set lo up
    ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, getaddrinfo tells Slurm that there is no network
fi

# Slurm listens on the address of the host's name.
host=$(hostname -s)
address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 { print $1 }') || true
[[ $address == 127.* ]] || fail "$host is not a loopback address here, and no private network can be made"

folder=$(mktemp -d /tmp/hmmkit-slurm.XXXXXX)
export SLURM_CONF=$folder/slurm.conf HMMKIT_TEST_SLURM=1
started=()

stop() {
    local status=$?
    trap '' INT TERM
    set +e
    ((status == 0)) || tail -n 15 "$folder"/*.log >&2
    if ((${#started[@]} >= 3)); then
        timeout 5 scancel --user=root
        for _ in {1..25}; do if [[ -n $(timeout 2 squeue --noheader) ]]; then sleep 0.2; else break; fi; done
    fi
    if ((${#started[@]})); then
        kill "${started[@]}"
        for _ in {1..25}; do [[ -z $(jobs -rp) ]] || sleep 0.2; done
        jobs -rp | xargs -r kill -KILL
    fi 2>/dev/null
    rm -rf "$folder"
    exit "$status"
}
trap stop EXIT
trap 'exit 143' INT TERM

# await WHAT COMMAND...
await() {
    local limit=$((SECONDS + 30))
    until "${@:2}" &>/dev/null; do
        ((SECONDS < limit)) || fail "$1 did not start"
        sleep 0.2
    done
}

node_is_idle() {
    [[ $(timeout 5 sinfo --noheader --format=%t) == idle ]]
}

read -r controller_port node_port < <("$python" -c '
import socket
held = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(each.getsockname()[1] for each in held))')

chmod 755 "$folder"
mkdir "$folder"/{state,spool}
(umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=$host($address)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
NodeName=node NodeHostname=$host NodeAddr=$address CPUs=4
PartitionName=test Nodes=node Default=YES State=UP
END
echo CgroupPlugin=cgroup/v1 >"$folder/cgroup.conf" # unused, but the other kind would ask systemd for a scope

munged --foreground --force --socket="$folder/munge.socket" --key-file="$folder/munge.key" \
    --pid-file="$folder/munged.pid" --seed-file="$folder/munge.seed" &>"$folder/munged.log" &
started+=($!)
await munge munge --no-input --socket="$folder/munge.socket"
slurmctld -D -c &>"$folder/slurmctld-output.log" &
started+=($!)
slurmd -D -N node &>"$folder/slurmd-output.log" &
started+=($!)
await Slurm node_is_idle

"$python" -m pytest -m slurm tests/cluster "$@" &
started+=($!)
wait $!
