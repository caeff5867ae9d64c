"""What the environment says about how this process was started. Imports nothing heavy."""

import os
from collections.abc import Mapping
from typing import NamedTuple

NO_MPI = "HPCFIT_NO_MPI"

# mpirun comes before srun: inside an allocation it starts its own daemons through srun.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's mpirun, or srun --mpi=pmi2)", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_RANK_ONLY = ("PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE", "PMI_RANK")


class Launch(NamedTuple):
    """`size` is None where the launcher tells a process its rank alone."""

    launcher: str = ""
    rank: int = 0
    size: int | None = 1
    evidence: str = ""


def detect_launch(environment: Mapping[str, str] = os.environ) -> Launch:
    def number(name: str) -> int | None:
        text = environment.get(name, "")
        return int(text) if text.isdecimal() else None

    if environment.get(NO_MPI, "0") not in ("", "0"):
        return Launch()
    # The shell of `srun --pty` or salloc inherits a step's variables, but what it starts is one process.
    is_shell = "SLURM_PTY_PORT" in environment or (number("SLURM_STEP_ID") or 0) > 2**31
    for launcher, rank_name, size_name in _LAUNCHERS:
        if (size := number(size_name)) and not (is_shell and launcher == "srun"):
            return Launch(launcher, number(rank_name) or 0, size, f"{size_name}={size}")
    for name in () if is_shell else _RANK_ONLY:
        if (rank := number(name)) is not None:
            return Launch("a PMIx or Cray launcher", rank, None, f"{name}={rank}")
    return Launch()
