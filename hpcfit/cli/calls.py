"""Whether all ranks were given the same command. Only rank 0's is carried out, so any other would be lost."""

import argparse
import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hpcfit.parallel.launcher import NO_MPI


class CommandCall(NamedTuple):
    """What one rank was asked to do."""

    words: list[str]
    study: str | None  # its full path, if the rank sees it: the same words name another study in another folder


def own_call(words: Sequence[str], arguments: argparse.Namespace | None) -> CommandCall:
    """Describe this rank's command, whose `arguments` are None if its words cannot be parsed."""
    study: Path | None = getattr(arguments, "study", None)
    if study is None or study.is_absolute() or not os.path.exists(study):  # noqa: PTH110, as Path.exists may raise
        return CommandCall(list(words), None)
    return CommandCall(list(words), str(study.resolve()))


def difference(own: CommandCall, calls_of_workers: dict[int, Any]) -> str | None:
    """Return the message for the first rank that was asked for something else, if there is one."""
    for rank in sorted(calls_of_workers):
        other = CommandCall(*calls_of_workers[rank])
        if other.words != own.words:
            found = f"rank 0 has `hpcfit {shlex.join(own.words)}`, and rank {rank} `hpcfit {shlex.join(other.words)}`"
        elif other.study not in (None, own.study):
            found = f"the study of rank 0 is {own.study or 'missing'}, and that of rank {rank} {other.study}"
        else:
            continue
        return (
            f"the ranks were given different arguments: {found}. Nothing was done.\n"
            f"The ranks of a job share one command. For a separate run on each, set {NO_MPI}=1, "
            "or use a job array, as in slurm/array.sbatch."
        )
    return None
