#!/usr/bin/env bash
# Strong and weak scaling on 1, 2, 4, ... ranks, up to the allocation. Needs the extra hpcfit[bench].
# The table goes to the job's log, and the plot to scaling-JOBID.png.
#   sbatch slurm/scaling.sbatch [options of jobs/benchmark.py]
#SBATCH --job-name=hpcfit-scaling
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=01:00:00
set -euo pipefail
HPCFIT_HOME=${HPCFIT_HOME:-$SLURM_SUBMIT_DIR}
source "$HPCFIT_HOME/slurm/site.sh"

counts=("$RANKS")
for ((ranks = 1; ranks < RANKS; ranks *= 2)); do counts+=("$ranks"); done
python "$HPCFIT_HOME/jobs/benchmark.py" scaling --ranks "${counts[@]}" --launcher "${LAUNCHER[*]}" \
    --scratch "$PWD" --plot "scaling-$SLURM_JOB_ID.png" "$@"
