"""Expressions behave as DataArrays of the same numbers do, and mistakes are named."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pipeline import Model

COORDS = {"i": ["a", "b"], "t": [3, 1, 2]}
NUMBERS = xr.DataArray([[0.3, 1.5, 0.8], [2.0, 0.6, 1.1]], COORDS)
WEIGHTS = xr.DataArray([4.0, 0, 5], {"t": [3, 1, 2]})
OTHER = xr.DataArray([[1.0, 0, 2], [0, 3, 0]], {"k": ["u", "v"], "t": [3, 1, 2]})


def evaluated(formula):
    """Its value where the variable is `NUMBERS`, and the problem."""
    m = Model()
    x = m.variable("x", COORDS, start=NUMBERS)
    m.pair(x, x + m.report("found", formula(x)).sum())
    problem = m.problem()
    return problem.outcome(problem.start()).found, problem


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: WEIGHTS * x - x / 2 + 3**x - 1 / x,
        lambda x: OTHER + x ** np.float64(2),
        lambda x: np.float64(2) * np.exp(-x) * np.log(x) + np.sqrt(x) + abs(x - 1),
        lambda x: np.maximum(WEIGHTS / 4, x) + np.minimum(x, 1) + np.arctan2(x, 2) + np.log2(x),
        lambda x: x.sum("i") * x.mean("t") + x.prod("t") + x.sum(),
        lambda x: np.exp(x.sel(i="a", t=1)) * x.sel(t=[2, 3]).sum(["t"]),
        lambda x: x.shift(t=1, fill_value=7) + x.roll(t=1) * x.shift(t=-2, fill_value=0),
        lambda x: x.cumsum("t") + x.cumsum("i") * x.T,
        lambda x: x.diff("t").sum("t") + (x - x.shift(t=1)).isel(t=2, drop=True),
        lambda x: OTHER @ x + x @ x.rename(i="j") + x.dot(WEIGHTS),
        lambda x: x.where(WEIGHTS > 0, -x) + x.clip(0.5, 1.2) + np.sum(x) + sum(x),
        lambda x: x.sel(i=xr.DataArray(["b", "b"], {"k": ["u", "v"]})) * x[0],
    ],
)
def test_as_a_dataarray_with_the_slopes_of_differences(formula):
    found, problem = evaluated(formula)
    expected = formula(NUMBERS).reset_coords(drop=True)
    np.testing.assert_allclose(found, expected.transpose(*found.dims).reindex_like(found))
    x, F = problem.start(), problem.operator
    differences = [(F(x + step) - F(x - step)) / 2e-6 for step in 1e-6 * np.eye(x.size)]
    slopes = problem.given_derivatives().jacobian(x).toarray()
    np.testing.assert_allclose(slopes.T, differences, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "data",
    [
        NUMBERS.sortby("t"),
        NUMBERS.to_pandas().T,
        NUMBERS.to_pandas().rename_axis(index=None, columns=None).iloc[::-1, ::-1],
        NUMBERS.to_series().iloc[::-1],
        NUMBERS.values,
    ],
)
def test_data_aligns_by_name_from_either_side(data):
    for formula in (lambda x: data * x, lambda x: x * data, lambda x: np.multiply(data, x)):
        np.testing.assert_allclose(evaluated(formula)[0].transpose("i", "t"), NUMBERS**2)


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, late: np.minimum(late, 1) + np.maximum(1, late.roll(t=1)),
        lambda x, late: np.fmin(late, 1) + np.fmax(late, x.shift(t=2)),
        lambda x, late: np.maximum(np.log(x - 1), 0) + np.fmax(np.log(x - 0.7), 0),
        lambda x, late: np.minimum(0, np.sqrt(x - 1)),
        lambda x, late: abs(late).clip(0, 1) * 0,
        lambda x, late: late.roll(t=1) * WEIGHTS,
        lambda x, late: late.roll(t=1) @ WEIGHTS + x,
        lambda x, late: late.shift(t=1, fill_value=5),
        lambda x, late: late.where(WEIGHTS != 4, x) + x.where(WEIGHTS != 5, late.roll(t=2)),
    ],
)
def test_nan_propagates_as_in_numpy(formula):
    m = Model()
    x = m.variable("x", COORDS, start=NUMBERS)
    m.pair(x, x)
    m.report("found", formula(x, x.shift(t=1)))
    problem = m.problem()
    with np.errstate(invalid="ignore"):
        expected = formula(NUMBERS, NUMBERS.shift(t=1))
    np.testing.assert_allclose(problem.outcome(problem.start()).found, expected)


def chosen_twice(m, q):
    m.player("one", q, minimize=q.sum())
    m.pair(q["b"], q["b"])


def without_owner(m, q):
    for firm in "ab":
        m.player(firm, q[firm], minimize=q[firm] ** 2)
    m.constraint("cap", q.sum(), ub=1)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda m, q: m.pair(q["a"], q["a"]), r"q\[b\] has no condition"),
        (chosen_twice, r"q\[b\] has two conditions, from the player 'one' and from a pair"),
        (without_owner, "cap doesn't say whose it is; give player= as one of a, b"),
        (lambda m, q: m.pair(q, q.sum()), "q has the dimension firm, but"),
        (lambda m, q: m.pair(q, q * WEIGHTS), "paired with q has the dimension t"),
        (lambda m, q: m.pair(2 * q, q), "must be a variable"),
        (lambda m, q: m.player("one", q, maximize=q), "objective of the player 'one' has the dim"),
        (lambda m, q: m.player("one", q), "maximize= or minimize="),
        (lambda m, q: q + pd.Series({"a": 1, "c": 2}), "labels of firm don't match, with 'b', 'c'"),
        (lambda m, q: xr.DataArray([1], {"firm": ["a"]}) * q, "'b' on one side only"),
        (lambda m, q: q + q.sel(firm=["a"]), "'b' on one side only"),
        (lambda m, q: q + pd.Series({"a": 1, "b": np.nan}), r"the data\[b\] is NaN"),
        (lambda m, q: q + pd.Series([1, 2], pd.Index(["a", "b"], name="Firm")), "along Firm"),
        (lambda m, q: q + np.ones(3), r"shape \(3,\) and no labels"),
        (lambda m, q: q.sel(firm="z"), "firm has no label 'z'"),
        (lambda m, q: q.sum("frim"), "'frim' is no dimension"),
        (lambda m, q: 1 if q["a"] > 0 else 0, "Python's if"),
        (lambda m, q: 1 if q["a"] else 0, "Python's if"),
        (lambda m, q: max(q["a"], 0), "np.maximum"),
        (lambda m, q: math.exp(q["a"]), "np.exp"),
        (lambda m, q: m.shared("cap", q.sum() <= 1), "lb= and ub="),
        (lambda m, q: m.shared("cap", q.sum()), "cap has no limit"),
        (lambda m, q: m.shared("cap", q["a"], ub=q["b"]), "constraint on their difference"),
        (lambda m, q: m.pair(q, np.log(q)), r"paired with q\[a\] is -inf at the start"),
        (lambda m, q: m.pair(q, q.shift(firm=1)), r"q\[a\] is nan .* fill_value"),
        (lambda m, q: m.player("one", q, maximize=np.sqrt(q).sum()), r"player 'one'.* q\[a\]"),
        (lambda m, q: m.variable("firm"), "'firm' is used twice"),
        (lambda m, q: m.variable("p", lb=0), "lower, upper and start"),
        (
            lambda m, q: m.variable("p", k=2, lower=[0, 2], upper=1),
            r"between lower and upper of p\[1\]",
        ),
        (lambda m, q: q + Model().variable("q"), "two models"),
        (lambda m, q: pd.DataFrame(np.eye(2)) @ q, "expression @ table"),
        (lambda m, q: q.median(), "has sel, isel, sum"),
        (lambda m, q: np.floor(q), "np.floor isn't available"),
        (lambda m, q: np.sign(q), "np.sign isn't available, as it makes a jump"),
        (lambda m, q: q % 2, "% isn't available, as it makes a jump"),
        (lambda m, q: 7 // q, "// isn't available, as it makes a jump"),
        (lambda m, q: np.maximum.reduce(q), "np.maximum.reduce isn't available"),
        (lambda m, q: q.where(q - 1), "where depends on a variable, so it makes a jump"),
        (lambda m, q: np.where(q, 1, 0), "where depends on a variable"),
        (lambda m, q: m.pair(q, np.minimum(q.shift(firm=1), 9)), r"q\[a\] is nan .* fill_value"),
        (lambda m, q: m.pair(q, np.log(q - 1).clip(0)), r"q\[a\] is nan at the start"),
        (lambda m, q: m.player("one", q, minimize=(q - q.shift(firm=1)).sum()), "fill_value"),
    ],
)
def test_mistakes_are_named_in_the_models_own_words(mistake, words):
    m = Model()
    with pytest.raises((ValueError, TypeError, AttributeError), match=words):
        mistake(m, m.variable("q", firm=["a", "b"], lower=0))
        m.problem()
