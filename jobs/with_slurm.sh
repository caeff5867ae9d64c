#!/usr/bin/env bash
# Starts a private one-node SLURM on loopback, runs a command with it, and stops it again.
# Needs root, and Debian's slurmctld, slurmd, slurm-client and munge.
#   jobs/with_slurm.sh sbatch --wait --nodes=1 --ntasks-per-node=2 slurm/fit.sbatch example
set -euo pipefail
export PATH=$PATH:/usr/sbin
state=$(mktemp -d)
chmod 755 "$state"
daemons=()

stop() {
    timeout 10 scancel --me 2>/dev/null || true
    for _ in {1..50}; do [ -z "$(timeout 5 squeue --noheader 2>/dev/null)" ] && break || sleep 0.2; done
    for ((k = ${#daemons[@]} - 1; k >= 0; k--)); do
        kill "${daemons[k]}" 2>/dev/null && wait "${daemons[k]}" || true
    done
    rm -rf "$state"
}

read -r control_port node_port < <(python3 -c '
import socket
listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(listener.getsockname()[1] for listener in listeners))')
host=$(hostname -s)
export SLURM_CONF=$state/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$control_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket,cred_expire=5
SlurmUser=root
StateSaveLocation=$state
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MpiDefault=none
NodeName=$host NodeAddr=127.0.0.1 CPUs=${SLURM_TEST_CPUS:-4} State=UNKNOWN
PartitionName=local Nodes=$host Default=YES MaxTime=INFINITE State=UP
CONF
trap stop EXIT

(umask 077 && head -c 128 /dev/urandom >"$state/munge.key")
munged --foreground --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
    --pid-file="$state/munged.pid" --seed-file="$state/munged.seed" &>"$state/munged.log" &
daemons+=($!)
for _ in {1..100}; do [ -S "$state/munge.socket" ] && break || sleep 0.1; done
for daemon in slurmctld slurmd; do
    "$daemon" -D -f "$SLURM_CONF" &>"$state/$daemon.log" &
    daemons+=($!)
done
for attempt in {1..100}; do
    [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ] && break
    ((attempt < 100)) || { echo "SLURM did not start:" >&2; tail "$state"/*.log >&2; exit 1; }
    sleep 0.2
done

"$@"
