"""python -m pipeline.sweep: plan, solve, store and report. `--help` lists the settings."""

import shlex
import sys

from pipeline.commands.cli import EXIT_FAILED, compose_jobs, run_main, warn
from pipeline.planning.config import SweepConfig


def main() -> int:
    line = shlex.join(["python", "-m", "pipeline.sweep", *sys.argv[1:]])
    jobs = compose_jobs("sweep", SweepConfig)
    if not jobs:
        return 0
    # These take a second to import, which --help and a slip needn't wait for.
    from pipeline.commands.progress import Console
    from pipeline.commands.summary import errors
    from pipeline.commands.sweeping import run_jobs

    command = run_jobs(jobs, line, Console(warn))
    if command.errors:
        print(errors(command), file=sys.stderr)
    return EXIT_FAILED if command.errors else 0


if __name__ == "__main__":
    run_main(main, "The store keeps the runs committed so far; run the same command to go on.")
