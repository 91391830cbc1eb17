"""python -m pipeline.sweep: plan, solve, store and report. `--help` lists the settings."""

import gc
import os
import shlex
import sys

from pipeline.commands.cli import EXIT_FAILED, compose_jobs, run_alone, warn
from pipeline.execution.clusters import fork_server
from pipeline.planning.config import SweepConfig


def main(is_alone: bool = False) -> int:
    """`is_alone` says that this process does nothing else."""
    line = shlex.join(["python", "-m", "pipeline.sweep", *sys.argv[1:]])
    jobs = compose_jobs("sweep", SweepConfig)
    if not jobs:
        return 0
    if is_alone:
        fork_server.allow()
    # A new store is sure to need workers. Otherwise the server starts once a run is missing.
    local = [config for config, *_ in jobs if config.cluster.kind == "local" and not config.dry_run]
    if not all(os.path.exists(config.store) for config in local):
        fork_server.start()
    # These take a second to import, which --help and a mistake needn't wait for.
    from pipeline.commands.progress import Console
    from pipeline.commands.summary import errors
    from pipeline.commands.sweeping import run_jobs

    if is_alone:
        gc.freeze()  # or a collection during the report searches all these modules for cycles
    command = run_jobs(jobs, line, Console(warn))
    if command.errors:
        print(errors(command), file=sys.stderr)
    return EXIT_FAILED if command.errors else 0


if __name__ == "__main__":
    advice = "The store keeps the runs committed so far; run the same command to go on."
    run_alone(lambda: main(is_alone=True), advice)
