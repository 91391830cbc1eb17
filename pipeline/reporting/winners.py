"""Who did best on a block of runs, and by how much, in sentences."""

import pandas as pd

from pipeline.analysis.comparison import standings
from pipeline.analysis.costs import (
    MARK,
    column_of,
    cost_of,
    is_aside,
    is_final,
    marked_names,
    named,
)

#: Seconds. Below this, a ratio of times says more about the machine's other work than the solvers.
MEASURABLE = 0.02
LISTED = 4  #: solvers whose final values a finding gives


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def verdict(block: pd.DataFrame) -> str:
    """Of runs that are `typical`. On calls, second-order methods are held to the time alone."""
    instances = counted(block["instance"].nunique(), "instance")
    if is_final(cost := cost_of(block)):
        return _by_final_value(block, cost, instances)
    if not block["solved"].any():
        ranking = standings(block)
        nearest = f" {ranking.index[0]} came nearest." if block["error"].notna().any() else ""
        return f"No run converged, on {instances}.{nearest * (len(ranking) > 1)}"
    aside = is_aside(block, cost_of(block))
    sentences = [_winner(block[~aside], instances)] if not aside.all() else []
    if aside.any():
        sentences.append(_second_order(block, aside, instances))
    return " ".join(sentences)


def _by_final_value(block: pd.DataFrame, cost: str, instances: str) -> str:
    ranking = standings(block)
    if not ranking["solved"].any():
        return f"No run has a {named(cost)}, on {instances}."
    names = marked_names(block)
    values = [
        f"{names[solver]} {value:.3g}" + f", failing on {failed:,}" * bool(failed)
        for solver, value, failed in zip(
            ranking.index,
            ranking[column_of(cost)],
            ranking["instances"] - ranking["solved"],
            strict=True,
        )
    ]
    mean = "geometric mean" if block["is_log"].all() else "mean"
    over = f"as the {mean} over {instances}" if block["instance"].nunique() > 1 else "on 1 instance"
    return f"By {named(cost)}, {over}, best first: {'; '.join(values[:LISTED])}."


def _winner(block: pd.DataFrame, instances: str) -> str:
    ranking, cost = standings(block), cost_of(block)
    first, solved = ranking.index[0], int(ranking["solved"].iloc[0])
    if not solved:
        return "No method that is ranked converged."
    if len(ranking) == 1:
        return (
            f"{first} solved {solved:,} of {instances}, with {_amount(ranking[cost].sum(), cost)}."
        )
    text = f"{first} did best on {named(cost)}, solving {solved:,} of {instances}."
    method = block.drop_duplicates("solver").set_index("solver")["method"]
    other = next((name for name in ranking.index if method[name] != method[first]), None)
    for rival in dict.fromkeys([ranking.index[1], other or ranking.index[1]]):
        text += " " + _margin(block, first, rival)
    return text


def _second_order(block: pd.DataFrame, aside: pd.Series, instances: str) -> str:
    by_time = block[aside].groupby("solver").agg({"solved": "sum", "seconds": "sum"})
    name = by_time.sort_values(["solved", "seconds"], ascending=[False, True]).index[0]
    own = block[block["solver"] == name]
    nouns = {"linear_solves": "linear solve", "jacobian_calls": "Jacobian"}
    if not own["second_order"].any():
        nouns = {"samples": "sample", "operator_calls": "operator call"}
    work = [
        counted(int(own[column].sum()), noun)
        for column, noun in nouns.items()
        if own[column].any() and column != cost_of(block)
    ]
    mark = MARK * bool(own["second_order"].any())
    text = (
        f"{name}{mark}, not ranked on calls, solved {int(own['solved'].sum()):,} of {instances} "
        f"with {' and '.join(work) or 'no second-order step here'}"
    )
    if not aside.all():
        winner, ours = _shared(block, standings(block[~aside]).index[0], name)
        if (
            winner["seconds"].sum()
            and max(winner["seconds"].sum(), ours["seconds"].sum()) > MEASURABLE
        ):
            text += (
                f", in {_times(ours['seconds'].sum() / winner['seconds'].sum())} the winner's time"
            )
            text += " where both converged" * (len(ours) < len(own))
    return f"{text}."


def _shared(block: pd.DataFrame, first: str, rival: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The runs of two solvers on the instances that both solved."""
    a, b = (block[block["solver"] == name].set_index("instance") for name in (first, rival))
    both = a["solved"] & b["solved"]
    return a[both], b[both]


def _margin(block: pd.DataFrame, first: str, rival: str) -> str:
    (ours, theirs), cost = _shared(block, first, rival), cost_of(block)
    solved = int(block.loc[block["solver"] == rival, "solved"].sum())
    if ours.empty:
        return f"{rival} solved {solved:,}."
    a, b = ours[[*{cost, "seconds"}]].sum(), theirs[[*{cost, "seconds"}]].sum()
    if not a.all():
        return f"{rival} solved {solved:,}, with {_amount(b[cost], cost)} against none."
    is_all, time = len(ours) == block["instance"].nunique(), _times(b["seconds"] / a["seconds"])
    start = f"{rival} took" if is_all else f"{rival} solved {solved:,}; where both did, it took"
    if cost == "seconds":
        return f"{start} {time} the winner's time."
    in_time = f", in {time} its time" * bool(max(a["seconds"], b["seconds"]) > MEASURABLE)
    if a[cost] == b[cost] and is_all:
        return f"{rival} tied with it{in_time}."
    return f"{start} {_times(b[cost] / a[cost])} the winner's {named(cost)}{in_time}."


def _amount(total: float, cost: str) -> str:
    return f"{total:.3g} s" if cost == "seconds" else counted(int(total), named(cost)[:-1])


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.2f}×" if ratio > 0.05 else f"{ratio:.1g}×"
