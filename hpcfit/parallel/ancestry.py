"""What the system tells about where this process comes from. Where it does not tell, each answer is no."""

import os
import stat
from pathlib import Path

_LAUNCHER_NAMES = ("mpirun", "mpiexec", "hydra", "pmi_proxy", "orte", "prte", "slurmstepd", "srun", "palsd")


def descends_from_mpi_rank(rank_variable: str) -> bool:
    """Tell whether a program that uses MPI stands between the launcher, which set this variable, and this process."""
    try:
        if _has_mpi_loaded(os.getpid()):  # by the calling program, or by a tool that puts it into every process
            return False
        pid = os.getppid()
        while pid > 1:
            folder = Path("/proc", str(pid))
            name, _, fields = (folder / "stat").read_text("utf-8", "replace").partition("(")[2].rpartition(")")
            has_variable = f"\0{rank_variable}=".encode() in b"\0" + (folder / "environ").read_bytes()
            if name.startswith(_LAUNCHER_NAMES) or not has_variable:
                return False
            if _has_mpi_loaded(pid):
                return True
            _state, parent, *_ = fields.split()
            pid = int(parent)
    except OSError:
        return False
    return False


def was_started_from_terminal() -> bool:
    """Tell whether this process has a terminal that was given to another, such as a shell."""
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return os.getsid(0) != os.getpid()


def is_socket(descriptor: int) -> bool:
    """Tell whether this process has a socket open under this number."""
    try:
        return stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    except (OSError, OverflowError):
        return False


def _has_mpi_loaded(pid: int) -> bool:
    return b"/libmpi" in Path("/proc", str(pid), "maps").read_bytes()
