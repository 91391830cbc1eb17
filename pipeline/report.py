"""python -m pipeline.report: write the report of a store again, solving nothing."""

from pipeline.commands.cli import compose_jobs, run_alone
from pipeline.planning.config import ReportConfig


def main() -> int:
    for config, *_ in compose_jobs("report", ReportConfig):
        from pipeline.reporting.report import write_report

        print(f"Report: {write_report(**vars(config))}")
    return 0


if __name__ == "__main__":
    run_alone(main)
