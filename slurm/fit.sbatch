#!/usr/bin/env bash
# A fit on several nodes. Near the time limit it saves its work and goes back into the queue.
#   sbatch slurm/fit.sbatch STUDY [options of hpcfit fit]
#SBATCH --job-name=hpcfit
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
HPCFIT_HOME=${HPCFIT_HOME:-$SLURM_SUBMIT_DIR}
source "$HPCFIT_HOME/slurm/site.sh"
MOST_RESTARTS=20

"${LAUNCHER[@]}" -n "$SLURM_NTASKS" hpcfit fit --resume "$@" &
ranks=$!
was_warned=0
# USR1, because srun and mpirun both hand it on to the ranks; srun answers TERM by killing them.
trap 'was_warned=1; kill -USR1 "$ranks" 2>/dev/null || true' USR1

# A trap makes `wait` return early, so wait again until the ranks have really ended.
while kill -0 "$ranks" 2>/dev/null; do wait "$ranks" || true; done
wait "$ranks" && status=0 || status=$?

if ((status != 0 && was_warned && ${SLURM_RESTART_COUNT:-0} < MOST_RESTARTS)); then
    echo "The time limit is near: requeueing job $SLURM_JOB_ID"
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
