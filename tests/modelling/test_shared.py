"""Whose conditions bear the price of a shared constraint."""

import pytest

from pipeline import Model, solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def answer(model):
    problem = model.problem()
    return problem.outcome(solve(problem))


def firm_and_fringe():
    """A firm that would make 10, and two price takers that would make 20 each."""
    m = Model()
    q, z = m.variable("q", lower=0), m.variable("z", fringe=["a", "b"], lower=0)
    m.player("firm", q, minimize=(q - 10) ** 2 / 2)
    m.pair(z, z - 20)
    return m, q, z


@pytest.mark.parametrize(
    ("on", "expected"),
    [
        (lambda q, z: q, [4, 20, 20, 6]),
        (lambda q, z: [z], [10, 17, 17, 3]),
        (lambda q, z: [q, z["a"], q], [7, 17, 20, 3]),
        (lambda q, z: (q, z), [8, 18, 18, 2]),
    ],
)
def test_only_the_variables_of_on_bear_the_price(on, expected):
    m, q, z = firm_and_fringe()
    m.shared("cap", m.define("total", q + z.sum()), ub=44, on=on(q, z))
    assert solve(m.problem()).x[[0, 1, 2, 4]] == pytest.approx(expected)


def test_without_on_paired_conditions_bear_it_too_with_a_warning_that_names_them():
    m, q, z = firm_and_fringe()
    m.shared("own", q, ub=99)
    m.shared("cap", q + z["b"], ub=26)
    with pytest.warns(
        UserWarning, match=r"cap is added to the conditions paired with z\[b\]\."
    ) as w:
        found = answer(m)
    assert [found.q, *found.z] == pytest.approx([8, 20, 18])
    assert len(w) == 1 and w[0].filename == __file__


def test_with_an_empty_on_the_price_enters_only_where_it_is_used():
    m = Model()
    q = m.variable("q")
    price = m.shared("cap", q, ub=4, on=[])
    m.player("firm", q, minimize=(q - 10) ** 2 / 2 + 2 * price * q)
    assert answer(m).cap == pytest.approx(3)


def test_on_must_be_variables_that_the_constraint_has():
    m, q, z = firm_and_fringe()
    with pytest.raises(ValueError, match="on= of cap must be a variable"):
        m.shared("cap", q, ub=1, on=2 * q)
    with pytest.raises(TypeError, match="on= of cap must be an expression"):
        m.shared("cap", q, ub=1, on=["firm"])
    m.shared("cap", z.sum(), ub=1, on=q)
    with pytest.raises(ValueError, match=r"cap has none of the variables of its on=.*define"):
        m.problem()
