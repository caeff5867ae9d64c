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
source "$HPCFIT_HOME/slurm/requeue.sh"

run_or_requeue hpcfit fit --resume "$@"
