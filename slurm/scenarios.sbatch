#!/usr/bin/env bash
# One dispatch for each year of a case's history. Near the time limit it goes back into the queue, and then resumes.
#   sbatch slurm/scenarios.sbatch CASE [options of hpcfit dispatch]
#SBATCH --job-name=hpcfit-scenarios
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
HPCFIT_HOME=${HPCFIT_HOME:-$SLURM_SUBMIT_DIR}
source "$HPCFIT_HOME/slurm/site.sh"
source "$HPCFIT_HOME/slurm/requeue.sh"

run_or_requeue hpcfit dispatch --scenarios history --resume "$@"
