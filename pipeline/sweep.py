"""python -m pipeline.sweep: plan, solve, store and report. `--help` lists the settings."""

import shlex
import sys

from pipeline.commands.cli import EXIT_FAILED, compose_jobs, run_main
from pipeline.planning.config import SweepConfig


def main() -> int:
    jobs = compose_jobs("sweep", SweepConfig)
    if not jobs:
        return 0
    # Workers import this module too, and need none of what follows.
    from pipeline.commands.summary import summarise
    from pipeline.experiments.command import Command

    command = Command(jobs, shlex.join(["python", "-m", "pipeline.sweep", *sys.argv[1:]]))
    command.run()
    summarise(command)
    return EXIT_FAILED if command.errors else 0


if __name__ == "__main__":
    run_main(main, "The store keeps the runs committed so far; run the same command to go on.")
