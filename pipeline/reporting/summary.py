"""What a study found: in sentences, and in the few tables that fit on a screen."""

import pandas as pd

from pipeline.analysis.comparison import blocks, standings
from pipeline.analysis.published import AGREES, DIFFERS, INCOMPARABLE, paper_table
from pipeline.analysis.studies import COSTS, Study
from pipeline.reporting import tables
from pipeline.reporting.exports import Table
from pipeline.reporting.paper_tables import beside_the_paper
from pipeline.vi.result import LOOSE

LISTED = 40  #: a grid of up to this many runs is printed run by run
NAMED = 6  #: problems that one sentence names


def brief_tables(study: Study) -> list[Table]:
    if study.procedure == "paper" and study.stages:
        return beside_the_paper(study.all_runs, times=False)
    found = [] if study.tuning is None else [tables.chosen_parameters(study.tuning)]
    main = study.main
    if main is None:
        return found
    if study.procedure == "grid" and len(main) <= LISTED:
        return [tables.every_run(main)]
    small = main["instance"].nunique() <= 60 and main["solver"].nunique() <= 12
    if study.procedure == "compare" and small:
        return [*found, tables.prox_calls(main)]
    return [*found, tables.totals(main, None)]


def findings(study: Study) -> list[tuple[str, str]]:
    """(subject, sentences) for each family, then for the paper, failures and unfinished runs."""
    found = []
    for family, rows in study.main.groupby("family") if study.main is not None else ():
        groups = [block for _, block in zip(range(4), blocks(rows), strict=False)]
        for block in groups[:3]:
            low, high = block["n"].min(), block["n"].max()
            sizes = f"n = {low:,}" + (f" to {high:,}" if high > low else "")
            found.append(
                (
                    f"{family}, {sizes}" if len(groups) > 1 else family,
                    _winner(block).replace(" / ", "/"),
                )
            )
    if study.procedure == "paper" and study.stages:
        count = paper_table(study.all_runs)["verdict"].value_counts()
        agree, differ, unknown = (count.get(v, 0) for v in (AGREES, DIFFERS, INCOMPARABLE))
        text = (
            f"{agree} cells agree, {differ} differ, and {unknown} can't be compared because the "
            "paper's random draws are unknown."
        )
        found.append(("The published tables", text))
    if study.stages:
        found.append(("Failures", _failures(study.all_runs)))
    if loose := loose_tolerance(study):
        found.append(("A loose tol", loose))
    if study.unfinished:
        found.append(
            (
                "Unfinished",
                f"{_counted(study.unfinished, 'run')} of the latest sweep had no result yet.",
            )
        )
    return found


def loose_tolerance(study: Study) -> str:
    """A warning, if some compared runs converged only because their start nearly passes `tol`."""
    if study.main is None:
        return ""
    loose = study.main[study.main["message"].str.contains(LOOSE, regex=False)]
    if loose.empty:
        return ""
    return (
        f"In {_counted(len(loose), 'run')}, on {_most_frequent(loose)}, the start nearly passes "
        "tol, so the answer may be far from a solution. Give grid.rtol=1e-6 instead, which is "
        "relative to the problem's scale."
    )


def _most_frequent(rows: pd.DataFrame) -> str:
    problems = rows["problem"].value_counts()
    named = ", ".join(f"{name} ({count:,})" for name, count in problems.head(NAMED).items())
    return named + (" and others" if len(problems) > NAMED else "")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _winner(block: pd.DataFrame) -> str:
    ranking = standings(block)
    first, solved = ranking.index[0], ranking["solved"].tolist()
    total = _counted(int(ranking["instances"].iloc[0]), "instance")
    if not solved[0]:
        return f"No run converged, on {total}."
    if len(ranking) == 1:
        spent = _counted(int(ranking["prox_calls"].iloc[0]), "prox call")
        return f"{first} solved {solved[0]:,} of {total}, with {spent}."
    text = f"{first} did best, solving {solved[0]:,} of {total}."
    method = block.drop_duplicates("solver").set_index("solver")["method"]
    other = next((name for name in ranking.index if method[name] != method[first]), None)
    for rival in dict.fromkeys([ranking.index[1], other or ranking.index[1]]):
        text += " " + _margin(block, first, rival, int(ranking.loc[rival, "solved"]))
    return text


def _margin(block: pd.DataFrame, first: str, rival: str, solved: int) -> str:
    ours, theirs = (block[block["solver"] == name].set_index("instance") for name in (first, rival))
    both = ours["solved"] & theirs["solved"]
    if not both.any():
        return f"{rival} solved {solved:,}."
    a, b = ours.loc[both, COSTS].sum(), theirs.loc[both, COSTS].sum()
    if not a["prox_calls"] or not a["seconds"]:
        return f"{rival} solved {solved:,}, with {int(b['prox_calls']):,} prox calls against none."
    calls, time = b["prox_calls"] / a["prox_calls"], b["seconds"] / a["seconds"]
    start = f"{rival} took" if both.all() else f"{rival} solved {solved:,}; where both did, it took"
    if calls == 1 and both.all():
        return f"{rival} tied with it on prox calls, in {_times(time)} the time."
    return f"{start} {_times(calls)} the winner's prox calls and {_times(time)} its time."


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.2f}×"


def _failures(rows: pd.DataFrame) -> str:
    failed = rows[rows["status"] != "converged"]
    if failed.empty:
        return f"None, in {_counted(len(rows), 'run')}."
    kinds = ", ".join(
        f"{count:,} {name}" for name, count in failed["status"].value_counts().items()
    )
    share = f"{len(failed):,} of {_counted(len(rows), 'run')}"
    return f"{share} didn't converge ({kinds}): on {_most_frequent(failed)}."
