"""The program's entry: starts the ranks, runs one command on rank 0, and turns failures into messages.

Most imports stand inside the functions, so that --help, and a rank that only works for rank 0, load little.
"""

import argparse
import atexit
import contextlib
import gc
import importlib
import io
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NoReturn

from hpcfit.cli.arguments import parse_arguments
from hpcfit.cli.status import BAD_INPUT, DONE, FAILED
from hpcfit.exiting import exit_now
from hpcfit.parallel.launcher import NO_MPI, Launch, detect_launch

if TYPE_CHECKING:
    from hpcfit.parallel.team import Team

_WAIT_FOR_RANK_0_S = 2
_WAIT_FOR_THREADS_S = 1
_RENAMED_MODULES = {"import": "import_model"}  # a module cannot be named after a keyword


def run() -> NoReturn:
    """Be the whole process: set it up, run the command line, and exit."""
    # hpcfit runs its own threads. Left alone, BLAS would start one more for each core on every rank.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # or it would search every installed package for them
    # Arrow's own allocator takes memory in huge pages, and clearing them costs a twentieth of a short run.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # A run makes many objects and few cycles; the default threshold spends a third of it on collection.
    gc.set_threshold(1_000_000)
    # Before and after the command there is nothing to clean up, and Python's own handler is deaf inside MPI.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    status = FAILED
    # Registered before those of any library, this runs last. It spares Python from taking every module apart.
    atexit.register(lambda: exit_now(status))
    status = main(sys.argv[1:])
    if "mpi4py.MPI" in sys.modules:
        from hpcfit.parallel.mpi_library import end_mpi

        end_mpi()
    if _has_busy_threads():  # with batches that no one wants, and which Python would wait for
        exit_now(status)
    sys.exit(status)


def main(words: Sequence[str]) -> int:
    """Run one command, and return this process's exit status."""
    launch = detect_launch()
    answer, complaint = io.StringIO(), io.StringIO()
    arguments = None
    try:
        with contextlib.redirect_stdout(answer), contextlib.redirect_stderr(complaint):
            arguments = parse_arguments(words)
    except SystemExit as stop:
        if not stop.code:  # --help or --version
            if launch.rank == 0:
                sys.stdout.write(answer.getvalue())
            return DONE
        if launch.size == 1:
            sys.stderr.write(complaint.getvalue())
            return BAD_INPUT

    if arguments is not None and "threads" not in arguments:
        return _run_without_ranks(arguments, launch)
    if launch.is_child_of_rank:
        print(f"A rank of another MPI program started hpcfit, which runs alone, as with {NO_MPI}=1", file=sys.stderr)
    return _run_on_ranks(words, arguments, complaint.getvalue(), launch)


def _run_without_ranks(arguments: argparse.Namespace, launch: Launch) -> int:
    """Run a command that has no work to share, with no MPI.

    Copies that a launcher has started cannot then tell whether they were given the same command, so each runs its own.
    """
    from hpcfit.parallel.team import Team

    if launch.rank == 0:
        return _reporting_failures(arguments, lambda: _run_command(arguments, Team()))
    print(
        f"Rank {launch.rank} runs its own `hpcfit {arguments.command}`, which needs no ranks; "
        f"it prints to the error stream, unless {NO_MPI}=1",
        file=sys.stderr,
    )
    with contextlib.redirect_stdout(sys.stderr):
        return _reporting_failures(arguments, lambda: _run_command(arguments, Team()))


def _run_on_ranks(words: Sequence[str], arguments: argparse.Namespace | None, complaint: str, launch: Launch) -> int:
    """Run a command on rank 0. A rank whose words are faulty joins in too, or the others would wait for it."""
    from hpcfit.cli.calls import difference, own_call
    from hpcfit.parallel.mpi_library import LaunchError
    from hpcfit.parallel.team import lead_or_serve

    call = own_call(words, arguments)

    def lead(team: "Team") -> int:
        message = difference(call, team.calls_of_workers())
        if message is not None:
            print(f"error: {message}", file=sys.stderr)
            return BAD_INPUT
        if arguments is None:
            sys.stderr.write(complaint)
            return BAD_INPUT
        return _run_command(arguments, team)

    try:
        status = lead_or_serve(lambda team: _reporting_failures(arguments, lambda: lead(team)), call)
    except LaunchError as error:
        if launch.rank == 0:
            print(f"{complaint}error: {error}", file=sys.stderr)
        else:
            # A launcher may kill rank 0, before it has spoken, as soon as another rank exits.
            time.sleep(_WAIT_FOR_RANK_0_S)
        return BAD_INPUT
    return DONE if status is None else status  # only rank 0 has a status of its own


def _run_command(arguments: argparse.Namespace, team: "Team") -> int:
    from hpcfit.cli import console

    module_name = _RENAMED_MODULES.get(arguments.command, arguments.command)
    command = importlib.import_module(f"hpcfit.cli.{module_name}")
    with console.showing_notices():
        return int(command.run(arguments, team))


def _reporting_failures(arguments: argparse.Namespace | None, action: Callable[[], int]) -> int:
    """Return the action's status. A signal stops it, and whatever it raises becomes a message."""
    from hpcfit.cli import console
    from hpcfit.model.faults import InputError, printable
    from hpcfit.stopping import stopping_on_signals

    try:
        with stopping_on_signals():
            return action()
    except InputError as error:
        console.show_faults(error.faults, getattr(arguments, "lists_all", False))
        return BAD_INPUT
    except BrokenPipeError:
        # The reader has gone, as `head` does. Without this, Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("HPCFIT_TRACEBACK"):
            traceback.print_exc()
        lines = [printable(line) for line in _describe_failure(error).split("\n")]
        print("error:", "\n".join(lines), file=sys.stderr)
        return FAILED


def _describe_failure(error: BaseException) -> str:
    from hpcfit.model.faults import RunError
    from hpcfit.parallel.team import JobError, StopRequestedError
    from hpcfit.stopping import SignalInterrupt

    if isinstance(error, RunError | JobError):
        return str(error)
    if isinstance(error, StopRequestedError | SignalInterrupt):
        return f"stopped by {error}"
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    return f"{type(error).__name__}: {error} (set HPCFIT_TRACEBACK=1 to see where)"


def _has_busy_threads() -> bool:
    deadline_s = time.monotonic() + _WAIT_FOR_THREADS_S
    threads = [each for each in threading.enumerate() if not each.daemon and each is not threading.current_thread()]
    for thread in threads:
        thread.join(max(deadline_s - time.monotonic(), 0))
    return any(thread.is_alive() for thread in threads)
