"""What the environment says about how this process was started. Imports nothing heavy.

A launcher's variables are inherited by all that its ranks start: by the commands typed into the shell of `srun --pty`,
by a job that is submitted from that shell, and by the subprocesses of another program's ranks. None of those is a rank.
"""

import os
from collections.abc import Mapping
from typing import NamedTuple

from hpcfit.parallel import ancestry
from hpcfit.switches import is_switched_on

NO_MPI = "HPCFIT_NO_MPI"


class _Launcher(NamedTuple):
    name: str
    rank_variable: str
    size_variable: str | None = None  # none where it tells a process its rank alone


# mpirun comes before srun: inside an allocation it starts its own daemons through srun.
_OPEN_MPI = _Launcher("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE")
_MVAPICH = _Launcher("MVAPICH's mpirun", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE")
_PMI_PORT = _Launcher("mpirun -pmi-port", "PMI_ID")
_PMI = _Launcher("a PMI launcher (MPICH's mpirun, or srun --mpi=pmi2)", "PMI_RANK", "PMI_SIZE")
_SRUN = _Launcher("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS")
_RANK_ONLY = tuple(
    _Launcher("a PMIx or Cray launcher", name) for name in ("PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE", "PMI_RANK")
)
_LAST_ORDINARY_STEP_ID = 2**31  # SLURM gives an interactive step a number near 2³²


class Launch(NamedTuple):
    """How this process was started. The defaults describe one that is alone."""

    launcher: str = ""
    rank: int = 0
    size: int | None = 1  # None where the launcher tells a process its rank alone
    evidence: str = ""  # the variable that shows it, for messages
    is_child_of_rank: bool = False  # of another program's; it is then alone


def detect_launch(environment: Mapping[str, str] = os.environ) -> Launch:
    """Tell which launcher, if any, started this process."""
    if is_switched_on(NO_MPI, environment):
        return Launch()
    for launcher in _possible_launchers(environment):
        rank = _number(environment, launcher.rank_variable)
        if launcher.size_variable is None:
            if rank is None:
                continue
            launch = Launch(launcher.name, rank, size=None, evidence=f"{launcher.rank_variable}={rank}")
        else:
            size = _number(environment, launcher.size_variable)
            if not size:
                continue
            launch = Launch(launcher.name, rank or 0, size, evidence=f"{launcher.size_variable}={size}")
        if launch.size != 1 and ancestry.descends_from_mpi_rank(launcher.rank_variable):
            return Launch(is_child_of_rank=True)
        return launch
    return Launch()


def has_lost_pmi_channel(environment: Mapping[str, str] = os.environ) -> bool:
    """Tell whether the launcher's socket was another process's, and has not been handed on to this one."""
    descriptor = _number(environment, "PMI_FD")
    return descriptor is not None and not ancestry.is_socket(descriptor)


def _possible_launchers(environment: Mapping[str, str]) -> list[_Launcher]:
    """Return the launchers whose variables, if there are any, were meant for this process."""
    launchers = [_OPEN_MPI, _MVAPICH]
    if "PMI_PORT" in environment:
        launchers.append(_PMI_PORT)
    is_by_hydra = "MPI_LOCALNRANKS" in environment  # the mpirun of MPICH and of Intel MPI
    if is_by_hydra:
        launchers.append(_PMI)

    had_terminal = "SLURM_PTY_PORT" in environment
    is_interactive_step = (_number(environment, "SLURM_STEP_ID") or 0) > _LAST_ORDINARY_STEP_ID
    if is_interactive_step or (had_terminal and ancestry.was_started_from_terminal()):
        return launchers
    # Task 0 of `srun --pty` is the shell. What was submitted from it has its variables, but not its link to srun.
    if had_terminal and not _number(environment, "SLURM_PROCID") and not _has_link_to_srun(environment):
        return launchers
    return [*launchers, _PMI, _SRUN, *_RANK_ONLY]


def _has_link_to_srun(environment: Mapping[str, str]) -> bool:
    if "PMIX_RANK" in environment:
        namespace = environment.get("PMIX_NAMESPACE", "")
        own_prefix = f"slurm.pmix.{environment.get('SLURM_JOB_ID')}."
        return namespace.startswith(own_prefix) or not namespace.startswith("slurm.pmix.")
    return "PMI_RANK" in environment and not has_lost_pmi_channel(environment)


def _number(environment: Mapping[str, str], name: str) -> int | None:
    text = environment.get(name, "")
    return int(text) if text.isdecimal() else None
