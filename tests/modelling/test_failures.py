"""A model without a solution is told so in its own names."""

import numpy as np
import pytest

from pipeline import Model, solve


def dispatch(cost, defines=False):
    """The load of hour 7 exceeds the capacity."""
    m = Model()
    g = m.variable("g", plant=2, hour=24, lower=0, upper=50)
    m.player("operator", g, minimize=cost(g).sum())
    made = m.define("made", g.sum("plant")) if defines else g.sum("plant")
    m.constraint("balance", made, lb=np.where(np.arange(24) == 7, 120, 60))
    return m.problem()


def greedy(profit):
    m = Model()
    g = m.variable("g", plant=["a", "b"], lower=0, upper=[5, np.inf])
    m.player("owner", g, maximize=profit(g).sum())
    return m.problem()


@pytest.mark.parametrize("defines", [False, True])
@pytest.mark.parametrize("cost", [lambda g: g, lambda g: g**2, lambda g: np.maximum(g, 2 * g - 20)])
def test_a_constraint_that_nothing_meets_is_named_with_the_bounds_in_its_way(cost, defines):
    result = solve(dispatch(cost, defines))
    assert result.status == "infeasible"
    assert "nothing meets balance[7] within the bounds of g[0, 7], g[1, 7]:" in result.message


@pytest.mark.parametrize("profit", [lambda g: g, lambda g: g - np.maximum(g - 3, 0) / 2])
def test_a_variable_that_nothing_limits_is_named_with_its_player(profit):
    result = solve(greedy(profit))
    assert result.status == "infeasible"
    assert "the player 'owner' gains without limit by changing g[b]:" in result.message


def test_a_market_that_cannot_clear_is_named():
    m = Model()
    made, price = m.variable("made", lower=0, upper=5), m.variable("price", good=["tea"], lower=0)
    m.pair(made, 3 - price.sum())
    m.pair(price, made - 9 + 0 * price)
    assert "the conditions of price[tea] can't hold" in solve(m.problem()).message


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (lambda: dispatch(lambda g: np.exp(g / 50)), "the multipliers of balance[7] kept growing"),
        (lambda: greedy(np.log1p), "g[b] kept growing"),
    ],
)
def test_without_a_proof_what_ran_away_is_named(problem, words):
    result = solve(problem(), max_prox_calls=5000)
    assert result.status == "budget" and words in result.message


def test_a_wild_step_is_not_taken_for_a_variable_that_nothing_limits():
    m = Model()
    q = m.variable("q", k=2)
    m.player("p", q, minimize=np.sqrt(((q - 1) ** 2).sum()) + 0.1 * q.sum())  # best at its apex
    assert "nothing limits it" not in solve(m.problem()).message
