#!/usr/bin/env bash
# One fit for each line of a list, as a job array. A line holds the arguments of hpcfit fit:
#   cases/north -o results/north
#   cases/north -o "results/north angle" --config configs/angle.toml
# Submit it with one index for each line:
#   sbatch --array=1-2 slurm/array.sbatch LIST
#SBATCH --job-name=hpcfit-array
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --time=00:30:00
set -euo pipefail
HPCFIT_HOME=${HPCFIT_HOME:-$SLURM_SUBMIT_DIR}
source "$HPCFIT_HOME/slurm/site.sh"

line=$(sed -n "${SLURM_ARRAY_TASK_ID:?submit with --array}{s/\r$//;p}" "$1")
[ -n "$line" ] || { echo "$1 has nothing on line $SLURM_ARRAY_TASK_ID" >&2; exit 2; }
# The line is split as a shell would split it, quotes included, but nothing in it is run.
exec python -c 'import os, shlex, sys; os.execvp("hpcfit", ["hpcfit", "fit", *shlex.split(sys.argv[1])])' "$line"
