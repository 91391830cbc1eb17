"""What a reader must know before believing a study's ranking.

Each private function returns one caveat as a line of text, or "" if the caveat doesn't apply.
"""

import pandas as pd

from pipeline.analysis.costs import (
    cost_of,
    counted,
    drawn_samples,
    first_few,
    is_final,
    is_unmeasured,
    named,
)
from pipeline.analysis.instances import LIMITS, telling_columns
from pipeline.analysis.studies import Study
from pipeline.analysis.timing import note_on_times
from pipeline.reporting.overview import tunings
from pipeline.vi.result import FEW_DIGITS, LOOSE

NAMED = 6  #: problems or methods that one sentence names


def caveats(study: Study) -> list[tuple[str, str]]:
    """Return the caveats that apply to a study, as pairs of a subject and its text."""
    is_by_time = study.cost == "seconds" and bool(study.stages)  # any other time has its own note
    found = {
        "The cost": _other_cost(study),
        "The edge of the grid": _edges(study),
        "One seed": _one_seed(study),
        "Unlike limits": _unlike_limits(study),
        "Unlike times": note_on_times(study.all_runs) if is_by_time else "",
        "A loose tol": _loose_tolerance(study),
        "Metrics": _failed_metrics(study),
        "Outdated runs": _outdated(study),
    }
    return [(subject, text) for subject, text in found.items() if text]


def most_frequent(names: pd.Series, most: int = NAMED) -> str:
    """List the most frequent names with their counts, such as "sun (3), watson1 (2)"."""
    return first_few([f"{name} ({count:,})" for name, count in names.value_counts().items()], most)


def _other_cost(study: Study) -> str:
    """Explain why the runs are ranked by another cost than the user asked for."""
    main = study.main
    if main is None or cost_of(main) == study.cost:
        return ""
    if is_final(cost_of(main)):
        return "The budget is fixed, so this goes by the final error; cost= can name a metric."
    main = main.assign(calls=main["operator_calls"] + drawn_samples(main))
    totals = main[is_unmeasured(main)].groupby("method")[["calls", "prox_calls"]].sum()
    made = "; ".join(
        f"{method} made {calls:,.0f} calls of F and {counted(int(prox), 'prox call')}"
        for method, calls, prox in totals.head(NAMED).itertuples()
    )
    cost = named(cost_of(main))
    return f"Prox calls don't measure every method's work ({made}), so this goes by {cost}."


def _edges(study: Study) -> str:
    """Point out tunings whose best candidate lies on the edge of the grid."""
    winners = tunings(study)
    at_edge = winners[winners["edge"] != ""]
    if at_edge.empty:
        return ""
    remedy = "tuning.widen=true searches past it"
    if study.procedure == "grid":
        remedy = "add values past it"
    elif study.widening:
        pairings = zip(at_edge["family"], at_edge["stored_method"], at_edge["setup"], strict=True)
        endings = pd.Series([study.widening.get(p, "it wasn't asked for") for p in pairings])
        remedy = f"widening ended there as {most_frequent(endings)}"
    share = f"{len(at_edge):,} of {counted(len(winners), 'tuning')}"
    return f"{share} ended on the edge of the grid; {remedy}."


def _one_seed(study: Study) -> str:
    """Name the random families on which solvers are ranked by a single seed."""
    if study.main is None or study.procedure == "paper":
        return ""
    groups = study.main[study.main["seed"] >= 0].groupby("family")
    is_ranked = (groups["solver"].nunique() > 1) & groups["solved"].any()
    if not (names := is_ranked.index[is_ranked & (groups["seed"].nunique() == 1)].tolist()):
        return ""
    return f"The ranking on {first_few(names, NAMED)} rests on one seed; grid.seed=0..4 gives five."


def _unlike_limits(study: Study) -> str:
    main = study.main
    if main is None or study.procedure == "paper":
        return ""
    sentences = []
    if unlike := [name for name in LIMITS[2:] if name in telling_columns(main)]:
        sentences.append(
            f"Runs differ in {' and '.join(unlike)}, and are compared only where they agree. Sweep "
            "every method with the same settings to compare them all."
        )
    longest = main["time_limit"].fillna(float("inf")).groupby(main["instance"]).transform("max")
    if len(cut := main[(main["status"] == "timeout") & (main["time_limit"] < longest)]):
        sentences.append(
            f"{counted(len(cut), 'timeout')}, of {most_frequent(cut['method'])}, had a shorter "
            "time_limit than a rival's run. Sweep them again with the same."
        )
    return " ".join(sentences)


def _loose_tolerance(study: Study) -> str:
    if study.main is None:
        return ""
    faults = {
        LOOSE: "the start nearly passes tol",
        FEW_DIGITS: "tol let through fewer than two right digits",
    }
    has = {fault: study.main["message"].str.contains(w, regex=False) for w, fault in faults.items()}
    loose = study.main[pd.DataFrame(has).any(axis=1)]
    if loose.empty:
        return ""
    where = f"In {counted(len(loose), 'run')}, on {most_frequent(loose['problem'], 2)}"
    why = " or ".join(fault for fault, found in has.items() if found.any())
    remedy = "it is the paper's own" if study.procedure == "paper" else "give grid.rtol=1e-6"
    return f"{where}, {why}; {remedy}."


def _failed_metrics(study: Study) -> str:
    if study.main is None:
        return ""
    faults = study.main["message"].str.extract(r"(the metric .*? raised .*?\))\. ")[0].dropna()
    return f"In {counted(len(faults), 'run')}, {faults.iloc[0]}." if len(faults) else ""


def _outdated(study: Study) -> str:
    old = study.outdated
    if old.empty:
        return ""
    commands = dict.fromkeys(study.sweeps[int(job)]["command"] for job in old["job"].unique())
    return (
        f"Left out: {counted(len(old), 'run')} of an earlier version of the method or the problem, "
        f"by {most_frequent(old['method'])}. To redo them, run this again, with the present "
        f"revision= if there is one: {' ; '.join(list(commands)[:NAMED])}"
    )
