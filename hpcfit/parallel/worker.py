"""What every rank but rank 0 does: it runs the jobs that it is sent, until it is told to leave."""

from typing import Any

from hpcfit.parallel.communicator import Communicator
from hpcfit.parallel.cores import own_placement
from hpcfit.parallel.job_runner import JobRunner
from hpcfit.parallel.silence import LIMIT_VARIABLE, SENTRY_RANK, Heartbeat, Sentry
from hpcfit.stopping import catching_stop_signals


def serve(communicator: Communicator, call: Any) -> None:
    """Work for rank 0. It is told `call`, which says as JSON what this rank was asked to do."""
    runner = JobRunner(communicator)
    # A worker that died of a signal would make the launcher kill rank 0 before it could save anything.
    caught: list[str] = []
    try:
        with catching_stop_signals(caught):
            communicator.send(0, {"kind": "hello", "placement": own_placement(), "call": call})
            _work(communicator, runner, caught)
            communicator.send(0, {"kind": "bye"})
            communicator.close()
    except BaseException as error:
        # The communicator itself may be what failed, so rank 0 cannot be told.
        communicator.abort(f"rank {communicator.rank} failed: {type(error).__name__}: {error}")
    finally:
        runner.close()


def _work(communicator: Communicator, runner: JobRunner, caught: list[str]) -> None:
    heartbeat = Heartbeat()
    sentry = Sentry(communicator.silence_limit_s)
    is_sentry = communicator.rank == SENTRY_RANK and communicator.takes_any_thread
    while True:
        if caught:
            communicator.send(0, {"kind": "signal", "name": caught.pop()})
        if heartbeat.beat():
            communicator.send(0, {"kind": "heartbeat"})
        message = runner.poll()
        if communicator.take_recent_senders():
            sentry.note_message()
        if message is None:
            if is_sentry and sentry.has_waited_too_long():
                communicator.abort(
                    f"ending all ranks, because rank 0 has not been heard for {sentry.limit_s:g} s "
                    f"({LIMIT_VARIABLE} sets a quarter of that)"
                )
            continue
        kind = message.header["kind"]
        if kind == "stop":
            return
        if kind == "roll call":
            heartbeat.renew(message.header["interval_s"])
        elif kind == "job":
            runner.start(message.header, message.arrays)
        elif kind in ("result", "failure"):  # from one of this rank's threads
            communicator.send(0, message.header, message.arrays)
