"""A definition means what its expression does, and keeps the conditions sparse."""

import numpy as np
import pytest

from pipeline import Affine, Model, solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def answer(model):
    problem = model.problem()
    return problem.outcome(solve(problem))


def cournot(firms):
    m = Model()
    q = m.variable("q", firm=firms, lower=0)
    total = m.define("total", q.sum())
    price = m.define("price", 100 - total)
    for k, own in enumerate(q):
        m.player(k, own, maximize=(price - 10) * own)
    return m, q, total


def test_firms_know_that_they_move_the_price_and_the_jacobian_is_sparse():
    problem = cournot(200)[0].problem()
    found = problem.outcome(solve(problem))
    assert found.q.values == pytest.approx(90 / 201) and found.price == pytest.approx(10 + 90 / 201)
    assert isinstance(problem.operator, Affine) and problem.operator.A.nnz < 4 * 200


def test_a_cap_on_a_definition_holds_what_it_stands_for():
    m, _, total = cournot(3)
    m.shared("cap", total, ub=30)
    found = answer(m)
    assert found.q.values == pytest.approx(10) and found.cap == pytest.approx(90 - 30 - 10)


def test_a_definition_starts_at_its_value():
    m, beta = Model(), [1.2, 1.1, 1, 0.9, 0.8]  # the firms of Murphy, Sherali and Soyster
    q = m.variable("q", firm=5, lower=0, start=10)
    price = m.define("price", (5000 / m.define("total", q.sum())) ** (1 / 1.1))
    for k, (own, b) in enumerate(zip(q, beta, strict=True)):
        cost = (10 - 2 * k) * own + b / (b + 1) * 5 ** (-1 / b) * own ** (1 + 1 / b)
        m.player(k, own, maximize=price * own - cost)
    assert answer(m).q.values == pytest.approx([36.933, 41.818, 43.707, 42.659, 39.179], abs=1e-3)


def test_definitions_and_kinks_within_each_other_in_an_own_constraint():
    m = Model()
    x = m.variable("x", k=2)
    excess = m.define("excess", np.maximum(m.define("total", x.sum()) - 1, 0))
    m.player("p", x, minimize=((x - 3) ** 2).sum())
    m.constraint("limit", np.maximum(excess, 2 * excess - 1), ub=3)
    found = answer(m)
    assert [*found.x.values, found.excess, found.limit] == pytest.approx([1.5, 1.5, 2, 1.5])


@pytest.mark.parametrize(("size", "weight"), [(3, -1), (3, 1), (2000, -1), (2000, 1)])
def test_curvature_counts_through_definitions(size, weight):
    m = Model()
    x = m.variable("x", k=size)
    total = m.define("total", 2 * m.define("half", x.sum() / 2))
    m.player("p", x, minimize=(x**2).sum() + weight * total**2)
    if weight > 0:
        assert solve(m.problem()).converged
    elif size == 3:
        assert "worst point or a saddle" in solve(m.problem()).message
    else:
        with pytest.warns(RuntimeWarning, match="isn't convex in its 2,000 free variables"):
            solve(m.problem())


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda m, q: m.pair(m.define("s", q), q), "must be a variable"),
        (lambda m, q: m.player("p", m.define("s", q), minimize=q.sum()), "must be a variable"),
        (lambda m, q: m.define("q", q), "'q' is used twice"),
        (lambda m, q: m.define("s", 3), "the definition s must be an expression"),
        (lambda m, q: m.define("s", q.shift(k=1)), "the definition s is NaN.*fill_value"),
        (lambda m, q: m.pair(q, m.define("s", 1 / q)), r"the definition s\[0\] is nan at the st"),
    ],
)
def test_mistakes_with_definitions_are_named(mistake, words):
    m = Model()
    with pytest.raises((ValueError, TypeError), match=words):
        mistake(m, m.variable("q", k=2))
        m.problem()
