"""hpcfit with a fixed time for each task of `optimal`: `paced_rank.py SECONDS,SECONDS,... ARGUMENTS`, by rank."""

import sys
import time
from typing import Any

from hpcfit.cli.main import run
from hpcfit.methods import optimal
from hpcfit.parallel.launcher import detect_launch


def main() -> None:
    """Run the command line, and sleep after each batch until its time has passed."""
    pace_s = float(sys.argv.pop(1).split(",")[detect_launch().rank])
    fit = optimal.fit

    def paced_fit(tasks: Any, numbers: Any) -> Any:
        end_s = time.monotonic() + len(tasks) * pace_s
        result = fit(tasks, numbers)
        time.sleep(max(end_s - time.monotonic(), 0))
        return result

    optimal.fit = paced_fit
    run()


if __name__ == "__main__":
    main()
