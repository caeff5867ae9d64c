# shellcheck shell=bash
# Sourced by the templates that resume. They ask SLURM for a USR1 before their time limit.
MOST_RESTARTS=20

# Runs a command on all the tasks of the job. If it stops because of that warning, the job is queued again.
run_or_requeue() {
    "${LAUNCHER[@]}" -n "$RANKS" "$@" &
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
    return "$status"
}
