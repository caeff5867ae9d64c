# ---------------------------------------------------------------------------------------------------
# SITE SETTINGS. This is the one file to edit; every template reads it.
# Give the account and partition to sbatch, or export SBATCH_ACCOUNT and SBATCH_PARTITION.
# Submit from the checkout's top folder, or export HPCFIT_HOME with its path.
# ---------------------------------------------------------------------------------------------------

# module load openmpi    # for the site's own MPI; then install hpcfit without the mpich extra

# The environment that hpcfit is installed in. Every node must see it.
source "${HPCFIT_VENV:-$HPCFIT_HOME/.venv}/bin/activate"

# How ranks are started: "srun --mpi=pmi2" for MPICH, "srun --mpi=pmix" for Open MPI, or "mpirun".
read -ra LAUNCHER <<<"${HPCFIT_LAUNCHER:-srun --mpi=pmi2}"

# Compiled kernels go to ~/.cache or, if that cannot be written, to the node's temporary folder.
# export HPCFIT_CACHE_DIR=$SCRATCH/cache

# A rank that does not answer for this many seconds ends the job. A long fit or a suspension does not count.
# export HPCFIT_SILENCE_LIMIT_S=45

# ---------------------------------------------------------------------------------------------------
# End of the site settings.
# ---------------------------------------------------------------------------------------------------

export SLURM_KILL_BAD_EXIT=1 # one dead rank ends the step, where the others would wait for it
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1} # some versions of srun do not inherit it

# Some sites leave SLURM_NTASKS unset. SLURM_TASKS_PER_NODE is always there, as in "32(x2),16".
RANKS=${SLURM_NTASKS:-$(($(sed -E 's/\(x([0-9]+)\)/*\1/g; s/,/+/g' <<<"$SLURM_TASKS_PER_NODE")))}

# Intel MPI's mpirun is a shell script, which dies of the warning before the time limit and never hands it on.
if launcher_path=$(command -v "${LAUNCHER[0]}") && [[ $(basename "$launcher_path") =~ ^mpi(run|exec)$ ]]; then
    hydra_path=$(dirname "$launcher_path")/mpiexec.hydra
    if [ "$(head -c 2 "$launcher_path" | tr -d '\0')" = '#!' ] && [ -x "$hydra_path" ]; then LAUNCHER[0]=$hydra_path; fi
fi
