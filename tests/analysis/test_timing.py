"""Nothing ranks a compiled run against a Python one by time without saying so."""

import warnings
from pathlib import Path

import pytest

from pipeline import analysis, open_results, open_runs, problems, solve
from pipeline.analysis.instances import labelled, typical
from pipeline.reporting.winners import verdict

GRID = "problem=hp_hard", "grid.n=[10,20]", "grid.method=[neg_ls,frb]", "accelerate=true"
NOTE = "executed in compiled code (neg_ls) and in plain Python (frb)"


def test_a_run_records_its_execution_and_is_reused_either_way(sweep):
    printed = sweep(*GRID).stdout
    assert NOTE in " ".join(printed.split())
    cube = open_results("s.zarr")["execution"]
    assert set(cube.sel(method="neg_ls").to_series().dropna()) == {"compiled"}
    assert set(cube.sel(method="frb").to_series().dropna()) == {"python"}
    ended = sweep(*GRID, "cost=seconds")
    assert "4 reused" in ended.stdout and NOTE in " ".join(ended.stderr.split())


@pytest.mark.parametrize("setting", ["accelerate=false", "cost=seconds"])
def test_runs_that_are_executed_alike_get_no_note(sweep, setting):
    ended = sweep(*GRID[:-1], setting)
    assert "like for like" not in ended.stdout + ended.stderr
    runs = open_runs("s.zarr")
    assert set(runs["execution"].values) == {"python"}
    with warnings.catch_warnings(action="error"):
        analysis.performance_profile(runs, "seconds")


def test_every_ranking_by_time_says_so(sweep):
    sweep(*GRID)
    runs = open_runs("s.zarr")
    for rank in (
        *(analysis.summary_table, analysis.tuning_table, analysis.seed_table, analysis.table),
        *(analysis.performance_profile, analysis.data_profile),
    ):
        with pytest.warns(UserWarning, match="like for like"):
            rank(runs, "seconds")
        with warnings.catch_warnings(action="error"):
            rank(runs, "prox_calls")
    for figure in (
        analysis.plot_profiles(runs, "seconds"),
        analysis.plot_scaling(runs),
        analysis.plot_convergence(runs),
    ):
        assert NOTE in figure.texts[-1].get_text().replace("\n", " ")
    folder = Path(analysis.write_report("s.zarr", cost="seconds")).parent
    for name in ("comparison", "comparison_hp_hard", "totals"):
        assert "like for like" in (folder / "tables" / f"{name}.md").read_text()
    assert "Unlike times" in (folder / "index.html").read_text()


def test_a_ratio_of_times_says_so_and_needs_measurable_times():
    rows = labelled(
        [solve(problems.hp_hard(10), method, accelerate=True) for method in ("neg_ls", "frb")]
    )
    assert "winner's time" not in verdict(typical(rows.assign(seconds=[1e-4, 9e-4])))
    assert " against " in verdict(typical(rows.assign(seconds=[0.1, 0.9])))


def test_results_of_solve_say_so_too():
    results = [solve(problems.hp_hard(10), method, accelerate=True) for method in ("neg_ls", "frb")]
    with pytest.warns(UserWarning, match="like for like"):
        analysis.summary_table(results, "seconds")


def test_a_method_that_was_executed_in_two_ways_is_said_to_be():
    problem = problems.hp_hard(10)
    results = [
        solve(problem, "neg_ls", "euclidean", accelerate=True),
        solve(problem, "neg_ls", "entropy", accelerate=False),
        solve(problem, "frb"),
    ]
    with pytest.warns(UserWarning) as caught:
        analysis.summary_table(results, "seconds")
    said = "in compiled code (some runs of neg_ls) and in plain Python (some runs of neg_ls, frb)"
    assert said in str(caught[0].message)
