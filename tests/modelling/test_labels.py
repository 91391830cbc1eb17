"""A dimension has one order and one name throughout a model."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pipeline import Model, solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MONTHS = ["jan", "feb", "mar", "apr"]
INFLOW = pd.Series([1.0, 2, 3, 40], MONTHS).sort_index()  # as groupby leaves it
COST = pd.Series({"coal": 30.0, "gas": 60.0}).rename_axis("name")
GOODS = ["bread", "milk"]


def at_start(m, *variables):
    for variable in variables:
        m.pair(variable, variable)
    problem = m.problem()
    return problem.outcome(problem.start())


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, one: INFLOW - x,
        lambda x, one: np.subtract(INFLOW.to_dict(), x),
        lambda x, one: xr.DataArray(INFLOW.rename_axis("month")) - x,
        lambda x, one: INFLOW * one,  # no operand has the variable's order
        lambda x, one: x.sel(month=list(INFLOW.index)) + x + INFLOW,
        lambda x, one: np.where(INFLOW > 0, INFLOW, x),
        lambda x, one: np.maximum(INFLOW, x),
        lambda x, one: (
            (one * pd.Series({"k": 1.0}).rename_axis("i"))
            @ INFLOW.to_frame("k").rename_axis(columns="i")
        ),
        lambda x, one: (
            x.rename(month="to").sel(to=pd.Series("jan", INFLOW.index.rename("month"))) + INFLOW
        ),
    ],
)
def test_a_sequence_runs_in_the_variables_order_whatever_the_datas(formula):
    m = Model()
    x, one = m.variable("x", month=MONTHS), m.variable("one", start=1)
    net = formula(x, one)
    m.report("stock", net.cumsum("month"))
    m.report("before", net.shift(month=1, fill_value=0) + net.roll(month=1) * [1, 0, 0, 0])
    m.report("rise", net.diff("month").sum() + net[0])
    found = at_start(m, x, one)
    assert found.stock.values.tolist() == [1, 3, 6, 46]
    assert found.before.values.tolist() == [40, 1, 2, 3] and found.rise == 40


def test_a_dam_cant_release_aprils_water_in_january():
    m = Model()
    release = m.variable("release", month=MONTHS, lower=0)
    m.player("dam", release, maximize=(50 * release - release**2 / 2).sum())
    m.constraint("water", 10 + (INFLOW - release).cumsum("month"), lb=0)
    problem = m.problem()
    assert problem.outcome(solve(problem)).release.values == pytest.approx([16 / 3] * 3 + [40])


def test_an_order_that_was_picked_is_kept_with_data():
    m = Model()
    x = m.variable("x", month=MONTHS)
    m.report("to_come", (INFLOW + x[::-1]).cumsum("month"))
    assert at_start(m, x).to_come.values.tolist() == [46, 45, 43, 40]


def test_data_without_labels_doesnt_strip_those_of_an_expression():
    m = Model()
    x, one = m.variable("x", month=MONTHS, start=1), m.variable("one", start=1)
    m.report(
        "found", one * xr.DataArray([1, 0, 0, 0], dims="month") * x @ INFLOW.rename_axis("month")
    )
    assert at_start(m, x, one).found == 1


def test_two_orders_with_equal_right_get_a_warning_where_the_order_matters():
    m = Model()
    x, y = m.variable("x", month=MONTHS), m.variable("y", month=INFLOW.index, start=INFLOW)
    days = pd.Series([1, 2], pd.Index(["mon", "fri"], name="day"))
    by_day = x[0] * days.sort_index() + x[0] * days
    with pytest.warns(
        UserWarning, match="month were given in two orders, and cumsum .* 'jan', 'feb'"
    ):
        m.report("stock", (y + x).cumsum())
    with pytest.warns(UserWarning, match="day were given in two orders, and diff .* 'fri', 'mon'"):
        by_day.diff("day")
    assert at_start(m, x, y).stock.values.tolist() == [1, 3, 6, 46]


@pytest.mark.parametrize(
    "formula",
    [
        lambda g, tax: COST * g,
        lambda g, tax: g.sum("hour") / COST,
        lambda g, tax: g @ COST,
        lambda g, tax: (COST + tax) * g,
        lambda g, tax: g * np.exp(tax * COST),
        lambda g, tax: g.where(COST > 40),
        lambda g, tax: g.clip(max=COST),
        lambda g, tax: g * pd.DataFrame(1.0, COST.index, pd.RangeIndex(3, name="hour")),
        lambda g, tax: g - pd.DataFrame(1.0, COST.index, range(3)).stack(),
    ],
)
def test_an_axis_with_a_dimensions_labels_under_another_name_is_refused(formula):
    m = Model()
    with pytest.raises(ValueError, match="along name, with the labels of plant"):
        formula(m.variable("g", plant=["gas", "coal"], hour=3), m.variable("tax"))


def test_two_dimensions_with_the_same_labels_broadcast_if_both_are_meant():
    m = Model()
    g = m.variable("g", plant=COST.index, hour=3)
    m.variable("other", owner=COST.index)
    assert (g * COST.rename_axis("owner")).dims == ("plant", "hour", "owner")
    assert (g * xr.DataArray(COST)).dims == ("plant", "hour", "name")


@pytest.mark.parametrize("names", [("input", "good"), ("input", None)])
@pytest.mark.parametrize("stacked", [False, True])
def test_an_input_output_table(names, stacked):
    uses = np.array([[0.2, 0.1], [0.3, 0.5]])
    table = pd.DataFrame(uses, pd.Index(GOODS, name=names[0]), pd.Index(GOODS, name=names[1]))
    table = table.iloc[::-1].stack() if stacked else table.iloc[::-1]
    m = Model()
    price, made = m.variable("price", good=GOODS), m.variable("made", good=GOODS)
    m.pair(price, price - price.rename(good="input") @ table - 0.5)
    m.pair(made, made - (table * made).sum("good").rename(input="good") - [1, 2])
    problem = m.problem()
    found = problem.outcome(solve(problem))
    assert found.price.values == pytest.approx(np.linalg.solve(np.eye(2) - uses.T, [0.5, 0.5]))
    assert found.made.values == pytest.approx(np.linalg.solve(np.eye(2) - uses, [1, 2]))
