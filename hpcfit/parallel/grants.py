"""How many cores a scheduler or a container has granted. Each function gives infinity where there is no limit."""

import contextlib
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath


def cores_for_rank(environment: Mapping[str, str] = os.environ) -> float:
    """Return the cores that this one rank may use."""
    return _count(environment.get("SLURM_CPUS_PER_TASK", ""))


def cores_for_host(host: str, environment: Mapping[str, str] = os.environ) -> float:
    """Return the cores that a scheduler has granted to all the job's ranks on this host."""
    # Those of SLURM and of Torque, and then those of LSF and of Grid Engine, which count the whole job
    names = ["SLURM_CPUS_ON_NODE", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC", "NSLOTS"]
    if "PBS_JOBID" in environment and "PBS_NUM_PPN" not in environment:  # other programs set NCPUS too
        names.append("NCPUS")
    limits = [_count(environment.get(name, "")) for name in names]

    lsf_words = environment.get("LSB_MCPU_HOSTS", "").split()
    limits.append(_slots_of(host, list(zip(lsf_words[::2], lsf_words[1::2], strict=False))))
    if environment.get("PE_HOSTFILE"):  # Grid Engine's, whose lines start with a host and its slots
        with contextlib.suppress(OSError):
            lines = Path(environment["PE_HOSTFILE"]).read_text(encoding="utf-8", errors="replace").splitlines()
            rows = [line.split() for line in lines]
            limits.append(_slots_of(host, [(row[0], row[1]) for row in rows if len(row) > 1]))
    return min(limits)


def cgroup_quota(root: Path = Path("/")) -> float:
    """Return the least quota of processor time, in cores, of this process's control groups and of those above them."""
    limits = [math.inf]
    for folder in _cgroup_folders(root):
        with contextlib.suppress(OSError, ValueError):
            quota, period = (folder / "cpu.max").read_text().split()  # version 2, where "max" is no number
            limits.append(int(quota) / int(period))
        with contextlib.suppress(OSError, ValueError):
            quota_us = int((folder / "cpu.cfs_quota_us").read_text())  # version 1, where −1 is no limit
            if quota_us > 0:
                limits.append(quota_us / int((folder / "cpu.cfs_period_us").read_text()))
    return min(limits)


def _cgroup_folders(root: Path) -> Iterator[Path]:
    """Yield each group and its ancestors. A container may see only its own group, which then lies at the top."""
    try:
        lines = (root / "proc/self/cgroup").read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group_name = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        group = PurePosixPath(group_name.lstrip("/"))
        for mount in {controllers, "cpu"} if controllers else {""}:
            for level in (group, *group.parents):
                yield root / "sys/fs/cgroup" / mount / level


def _slots_of(host: str, slots_by_name: list[tuple[str, str]]) -> float:
    short_name = host.partition(".")[0].casefold()
    own = [_count(slots) for name, slots in slots_by_name if name.partition(".")[0].casefold() == short_name]
    return sum(own) if own else math.inf


def _count(text: str) -> float:
    return int(text) if text.isdecimal() and int(text) > 0 else math.inf
