#!/usr/bin/env bash
# Few ranks with many threads each: less start-up and less memory than a rank on every core.
#   sbatch slurm/hybrid.sbatch STUDY [options of hpcfit fit]
#SBATCH --job-name=hpcfit-hybrid
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=2
#SBATCH --cpus-per-task=16
#SBATCH --time=00:30:00
set -euo pipefail
HPCFIT_HOME=${HPCFIT_HOME:-$SLURM_SUBMIT_DIR}
source "$HPCFIT_HOME/slurm/site.sh"

"${LAUNCHER[@]}" -n "$RANKS" hpcfit fit --threads "$SRUN_CPUS_PER_TASK" "$@"
