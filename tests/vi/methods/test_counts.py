"""Counts against an independent plain-NumPy implementation, and against the paper."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from benchmarks import counts
from support import ROOT, SETUPS

from pipeline import problems, solve

EXPECTED = pd.read_csv(ROOT / "tests/data/expected_counts.csv")
PUBLISHED = pd.read_csv(ROOT / "data/published_tables.csv")


@cache
def instance(name, n):
    if name.startswith("watson"):
        return problems.watson(int(name.removeprefix("watson")))
    return problems.kojima_shindo() if name == "kojima_shindo" else getattr(problems, name)(n)


@pytest.mark.parametrize("name", EXPECTED["problem"].unique())
def test_expected_counts(name):
    for row in EXPECTED[EXPECTED["problem"] == name].itertuples():
        result = solve(instance(name, row.n), row.method, row.setup, gamma0=row.gamma0, lam=row.lam)
        slack = 0 if pd.isna(row.seed) else 0.02
        expected = pytest.approx((row.iterations, row.prox_calls), rel=slack)
        assert result.converged and (result.iterations, result.prox_calls) == expected, row


def test_the_fixed_step_method_reproduces_table_6_3():
    for row in PUBLISHED.query("table == 6.3 and method == 'neg' and note.isna()").itertuples():
        assert solve(instance(row.problem, 10), "neg").prox_calls == row.prox_calls


def test_the_fixed_step_method_on_hp_hard():
    assert solve(problems.hp_hard(40), "neg").iterations == pytest.approx(19_324, rel=0.02)


def test_algorithm_c_is_near_table_6_3():
    """Its tests hit exact ties, so its counts move with rounding."""
    for row in PUBLISHED.query("table == 6.3 and method == 'sun_c'").itertuples():
        result = solve(instance(row.problem, 10), "sun_c")
        assert result.converged and result.iterations == pytest.approx(row.iterations, rel=0.35)


@pytest.mark.parametrize("setup", SETUPS)
def test_watson_3_does_not_converge(setup):
    gamma0 = 0.8 if setup == "entropy" else 0.2
    result = solve(problems.watson(3), "neg_ls_published", setup, gamma0=gamma0, lam=0.8)
    assert (result.status, result.prox_calls) == ("budget", 100_000)
    assert result.gap > 1e-3


def test_auto_takes_the_counts_on_record():
    """Another processor's rounding can change a few, above all where F isn't monotone."""
    now = counts.measured()
    assert (now["status"] == "converged").all()
    assert np.exp(np.log(counts.ratios(now)).mean()).tolist() == pytest.approx([1] * 3, rel=0.1)
