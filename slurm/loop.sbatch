#!/usr/bin/env bash
# Trains a case in its solver, fits planes around that run, and trains again. Submitted again, it goes on where it was.
#   sbatch slurm/loop.sbatch CASE FOLDER [options of jobs/train_loop.py]
#SBATCH --job-name=hpcfit-loop
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=32
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
HPCFIT_HOME=${HPCFIT_HOME:-$SLURM_SUBMIT_DIR}
source "$HPCFIT_HOME/slurm/site.sh"

python "$HPCFIT_HOME/jobs/train_loop.py" --solver-threads "${SLURM_CPUS_PER_TASK:-1}" "$@"
