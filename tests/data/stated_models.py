"""Models as functions of their parameters. The first two are from the manual."""

import numpy as np
import pandas as pd

from pipeline import Model


def cournot(tax=0.0, cap=600.0):
    m = Model()
    q = m.variable("output", firm=["a", "b", "c"], lower=0)
    price = m.report("price", 100 - q.sum())
    for firm, cost in {"a": 10, "b": 20, "c": 30}.items():
        own = q.sel(firm=firm)
        m.player(firm, chooses=own, maximize=(price - cost - tax) * own)
    m.shared("emissions", (q**2).sum(), ub=cap)
    return m.problem()


def economy(tax=0.25):
    """Labour makes two goods one for one. A tax on food is paid back to the one household."""
    share, duty = pd.Series({"food": 0.4, "cloth": 0.6}), pd.Series({"food": tax, "cloth": 0})
    m = Model()
    made = m.variable("made", good=share.index, lower=0)
    price = m.variable("price", good=share.index, lower=0, start=1)
    wage = m.variable("wage", lower=1, upper=1)
    income = m.variable("income", start=100)
    m.pair(made, wage - price)
    m.pair(price, made - share * income / (price * (1 + duty)))
    m.pair(income, income - 100 * wage - (duty * price * made).sum())
    return m.problem()


def reservoir(most=30.0):
    """A dam sells its water over four months, beside a price-taking rival and a fixed fee."""
    months = ["jan", "feb", "mar", "apr"]
    inflow = pd.Series([10.0, 0, 0, 40], months)
    m = Model()
    release = m.variable("release", month=months, lower=0)
    rival, fee = m.variable("rival", month=months, lower=0), m.variable("fee", lower=2, upper=2)
    price = m.report("price", 60 - release - rival)
    m.pair(rival, 20 + 2 * rival + 0.1 * rival.shift(month=1, fill_value=0) - price)
    m.player("dam", release, maximize=(price - fee) @ release - (release.diff("month") ** 4).mean())
    m.constraint("water", (inflow - release).cumsum("month"), lb=0, ub=35)
    m.shared("river", release.where(inflow > 0), ub=most)
    return m.problem()


def tiered(price=90.0):
    """A monopolist pays 40 more a unit above 10 units, and (q − 30)² more above 30."""
    m = Model()
    q = m.variable("q", lower=0)
    costs = 40 * np.maximum(q - 10, 0) + np.maximum(q - 30, 0) ** 2
    m.player("firm", q, maximize=(price - q) * q - costs)
    return m.problem()
