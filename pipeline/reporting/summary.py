"""What a study found: in sentences, and in the few tables that fit on a screen."""

import pandas as pd

from pipeline.analysis.costs import counted
from pipeline.analysis.studies import Study
from pipeline.reporting import overview, paper_tables, tables, tuning_tables
from pipeline.reporting.caveats import caveats, most_frequent
from pipeline.reporting.exports import Table
from pipeline.reporting.winners import verdict

LISTED = 40  #: a grid of up to this many runs is printed run by run
#: Up to so many instances and solvers, a table of each against each fits on a screen.
SCREEN_ROWS, SCREEN_COLUMNS = 60, 12


def brief_tables(study: Study) -> list[Table]:
    """Return the few tables that a command prints for a study."""
    if study.procedure == "paper" and study.stages:
        return paper_tables.beside_the_paper(study.all_runs, times=False)
    found = [] if study.tuning is None else [tuning_tables.chosen_parameters(study.tuning)]
    found = [*filter(None, [tuning_tables.rounds(study)]), *found]
    main = study.main
    if main is None:
        return found
    is_repeated = main.duplicated(["instance", "solver"]).any()
    if study.procedure == "grid" and len(main) <= LISTED and not is_repeated:
        return [tables.every_run(main)]
    small = main["instance"].nunique() <= SCREEN_ROWS and main["solver"].nunique() <= SCREEN_COLUMNS
    is_wide = (study.procedure == "compare" or is_repeated) and small
    found.append(tables.costs(main) if is_wide else tables.totals(main, None))
    has_rivals = len(main.drop_duplicates(["method", "setup"])) > 1
    return [*found, *filter(None, [overview.winners(study) if has_rivals else None])]


def findings(study: Study) -> list[tuple[str, str]]:
    """Return a study's findings in words, as pairs of a subject and its sentences."""
    compared = () if study.main is None else overview.subjects(study.main)
    found = [(subject, verdict(block)) for subject, block in compared]
    if study.stages:
        found.append(("Failures", _failures(study.all_runs, study.tuning is not None)))
    return found


def remarks(study: Study) -> list[tuple[str, str]]:
    """What a reader must know beside the table of winners, in the form of `findings`."""
    found = []
    if study.procedure == "paper" and study.stages:
        found.append(("The published tables", paper_tables.agreement(study.all_runs)))
    found += caveats(study)
    if study.unfinished:
        unfinished = counted(study.unfinished, "run")
        found.append(("Unfinished", f"{unfinished} of the latest sweep had no result yet."))
    return found


def _failures(rows: pd.DataFrame, has_tuning: bool) -> str:
    failed = rows[rows["failed"]]
    if failed.empty:
        return f"None, in {counted(len(rows), 'run')}."
    statuses = failed["status"].mask(failed["is_worse"], tables.WORSE_THAN_START)
    kinds = ", ".join(f"{count:,} {name}" for name, count in statuses.value_counts().items())
    how = "failed" if (rows["tol"] == 0).any() else "didn't converge"
    share = f"{len(failed):,} of {counted(len(rows), 'run')}"
    share += ", those of the tuning included," if has_tuning else ""
    return f"{share} {how} ({kinds}). They were on {most_frequent(failed['problem'])}."
