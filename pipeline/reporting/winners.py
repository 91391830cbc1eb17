"""Who did best on a block of runs, and by how much, in sentences."""

import pandas as pd

from pipeline.analysis.comparison import count_wins, standings
from pipeline.analysis.costs import MARK, column_of, cost_of, counted, is_aside, is_final, named
from pipeline.analysis.timing import contrast

#: Seconds. Below this, a ratio of times says more about the machine's other work than the solvers.
MEASURABLE = 0.02
LISTED = 4  #: solvers whose final values a finding gives


def verdict(block: pd.DataFrame) -> str:
    """The finding on `typical` runs, in which every solver ran on every instance."""
    cost, count = cost_of(block), block["instance"].nunique()
    if is_final(cost):
        sentences = _by_final_value(block, cost)
    elif not block["solved"].any():
        sentences = [f"No run converged, on {counted(count, 'instance')}."]
        if block["error"].notna().any() and block["solver"].nunique() > 1:
            sentences.append(f"{_name(block, standings(block).index[0])} came nearest.")
    else:
        aside = is_aside(block, cost)
        sentences = _winner(block[~aside]) if not aside.all() else []
        if aside.any():
            sentences += _unranked(block, aside)
    return " ".join(sentences)


def _name(block: pd.DataFrame, solver: str) -> str:
    """Such as "neg_ls in the entropy setup". The setup is left out if the block has only one."""
    run = next(block[block["solver"] == solver].itertuples())
    name = run.method + (MARK if run.second_order else "")
    if block["setup"].nunique() > 1:
        name += f" in the {run.setup} setup"
    has_parameters = solver != f"{run.method} / {run.setup}"
    return f"{name} with {run.candidate}" if has_parameters else str(name)


def _share_solved(block: pd.DataFrame, solver: str) -> str:
    """Such as "all 9 instances" or "3 of the 9 instances"."""
    count, solved = block["instance"].nunique(), block["solved"][block["solver"] == solver].sum()
    if count == 1:
        return "the only instance" if solved else "no instance"
    if solved == count:
        return "both instances" if count == 2 else f"all {count:,} instances"
    number = f"{solved:,}" if solved else "none"
    return f"{number} of the {count:,} instances"


def _by_final_value(block: pd.DataFrame, cost: str) -> list[str]:
    """Return sentences that rank the solvers by their final error or metric."""
    ranking, count = standings(block), block["instance"].nunique()
    if not ranking["solved"].any():
        return [f"No run has a {named(cost)}, on {counted(count, 'instance')}."]
    values = []
    for solver, standing in ranking.head(LISTED).iterrows():
        failed = standing["instances"] - standing["solved"]
        value = f"{standing[column_of(cost)]:.3g}" if standing["solved"] else "none"
        failures = f", failing on {counted(failed, 'instance')}" if failed else ""
        values.append(f"{_name(block, solver)} ({value}{failures})")
    sentences = [f"By the {named(cost)}, the best is {values[0]}."]
    if values[1:]:
        sentences.append(f"It is followed by {', then '.join(values[1:])}.")
    if count > 1:
        mean = "geometric means" if block["is_log"].all() else "means"
        wins = count_wins(block[~is_aside(block, cost)], ranking.index[0])
        sentences.append(f"These are {mean} over {count:,} instances.")
        if 0 < wins < count:
            sentences.append(f"On {count - wins:,} of those, another did better than the best.")
    return sentences


def _winner(block: pd.DataFrame) -> list[str]:
    """The best solver, and its margins over the second and over the best other method."""
    ranking, cost = standings(block), cost_of(block)
    first = ranking.index[0]
    if not ranking["solved"].iloc[0]:
        return ["None of the methods that are ranked converged."]
    solved, total = _share_solved(block, first), _amount(ranking[cost].iloc[0], cost)
    if len(ranking) == 1:
        return [f"{_name(block, first)} solved {solved}, with {total}."]
    method = block.drop_duplicates("solver").set_index("solver")["method"]
    others = [name for name in ranking.index if method[name] != method[first]]
    rivals = dict.fromkeys([ranking.index[1], *others[:1]])
    in_all = " in all" if block["instance"].nunique() > 1 else ""
    best = f"{_name(block, first)} did best: it solved {solved}, with {total}{in_all}."
    return [best, *(_margin(block, first, rival) for rival in rivals)]


def _unranked(block: pd.DataFrame, aside: pd.Series) -> list[str]:
    """Return sentences on the quickest of the solvers whose work the cost understates."""
    by_time = block[aside].groupby("solver").agg({"solved": "sum", "seconds": "sum"})
    solver = by_time.sort_values(["solved", "seconds"], ascending=[False, True]).index[0]
    own, cost = block[block["solver"] == solver], cost_of(block)
    nouns = {"linear_solves": "linear solve", "jacobian_calls": "Jacobian"}
    if not own["second_order"].any():
        nouns = {"samples": "sample", "operator_calls": "operator call"}
    work = [counted(int(own[c].sum()), n) for c, n in nouns.items() if own[c].any() and c != cost]
    said = f"{_name(block, solver)} solved {_share_solved(block, solver)}"
    if work:
        said += f". It is not ranked, as its {named(cost)} leave out {' and '.join(work)}."
    else:
        said += ". It is not ranked, as it may also solve linear systems, though here it didn't."
    if aside.all():
        return [said]
    winner, ours = _shared(block, standings(block[~aside]).index[0], solver)
    time = _time(ours, winner)
    return [said, f"Where both converged, it took {time}."] if time else [said]


def _shared(block: pd.DataFrame, first: str, rival: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The runs of two solvers on the instances that both solved."""
    a, b = (block[block["solver"] == name].set_index("instance") for name in (first, rival))
    both = a["solved"] & b["solved"]
    return a[both], b[both]


def _margin(block: pd.DataFrame, first: str, rival: str) -> str:
    """Return a sentence on a rival's cost and time, relative to the winner's."""
    (ours, theirs), cost = _shared(block, first, rival), cost_of(block)
    name, solved = _name(block, rival), _share_solved(block, rival)
    if ours.empty:
        return f"{name} solved {solved}."
    is_all = len(ours) == block["instance"].nunique()
    start = name if is_all else f"{name} solved {solved}. Where both converged, it"
    time = _time(theirs, ours)
    if cost == "seconds":
        return f"{start} took {time or 'a time that is too short to compare'}."
    if not ours[cost].sum():
        return f"{start} needed {_amount(theirs[cost].sum(), cost)}."
    if ours[cost].sum() == theirs[cost].sum():
        text = f"{start} needed just as many"
    else:
        text = f"{start} needed {_ratio(theirs[cost].sum() / ours[cost].sum())} times as many"
        each = (theirs[cost] / ours[cost])[ours[cost] > 0]
        if (low := _ratio(each.min())) != (high := _ratio(each.max())):
            text += f" ({low} to {high} on single instances)"
    return f"{text}, and took {time}." if time else f"{text}."


def _time(rows: pd.DataFrame, winner: pd.DataFrame) -> str:
    """The time of some runs beside the winner's, or nothing if either is too short to measure."""
    seconds, best = rows["seconds"].sum(), winner["seconds"].sum()
    if min(seconds, best) < MEASURABLE:
        return ""
    return f"about {_ratio(seconds / best)} times the winner's time{contrast(rows, winner)}"


def _amount(total: float, cost: str) -> str:
    return f"{total:.2g} s" if cost == "seconds" else counted(int(total), named(cost)[:-1])


def _ratio(ratio: float) -> str:
    """Write a ratio with two digits, which is all that a few instances support."""
    rounded = float(f"{ratio:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}"
