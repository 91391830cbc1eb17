"""Models from economics and engineering, as a modeller would write them: plain NumPy functions.

Each is a function of a size. Its answer is judged by the model's own conditions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay

from pipeline import Affine, Box, Orthant, Problem, Reals, Simplex

INF = np.inf
RIGHT = 1e-6  #: the largest natural residual of a right answer


class Model(NamedTuple):
    F: Callable[[np.ndarray], np.ndarray]
    domain: Any
    start: np.ndarray | None = None
    pattern: Any = None  #: of the Jacobian, where a benchmark compares with `sparsity=`
    #: False beyond a pole, where F is finite but the model means nothing.
    is_meaningful: Callable[[np.ndarray], Any] = lambda x: True

    def problem(self, **given: Any) -> Problem:
        """With F as a plain function, whatever it is."""
        return Problem(lambda x: self.F(x), self.domain, x0=self.start, **given)

    def is_solved_by(self, x: np.ndarray) -> bool:
        residual = x - self.domain.step(x, self.F(x), 1.0)
        return bool(np.abs(residual).max() < RIGHT and self.is_meaningful(x))


def _affine(matrix: Any, offset: np.ndarray, domain: Any) -> Model:
    return Model(Affine(sp.csr_array(matrix), offset), domain, pattern=matrix)


def _laplacian(n: int) -> Any:
    return sp.diags_array([-1.0, 2, -1], offsets=(-1, 0, 1), shape=(n, n))


def _network(nodes: int, rng: np.random.Generator) -> Any:
    """The incidence matrix, links by nodes, of a random planar network."""
    corners = Delaunay(rng.random((nodes, 2))).simplices
    ends = np.unique(np.sort(np.vstack([corners[:, :2], corners[:, 1:]])), axis=0)
    links = np.repeat(np.arange(len(ends)), 2)
    return sp.csr_array((np.tile([1.0, -1], len(ends)), (links, ends.ravel())))


# Kinks: which entries the Jacobian has depends on x.


def maintenance(n: int) -> Model:
    """Bellman's equation for a machine that wears by one state or two, or is overhauled."""
    state = np.arange(n)

    def F(cost: np.ndarray) -> np.ndarray:
        ahead = 0.999 * (0.7 * cost[np.minimum(state + 1, n - 1)] + 0.3 * cost[state])
        return cost - np.minimum(10 * state / n + ahead, 200 + ahead[0])

    return Model(F, Reals(n))


def growth(n: int) -> Model:
    """Bellman's equation for optimal growth, with the best of all n choices in every state."""
    capital = np.linspace(0.05, 6, n)
    spent = (capital**0.36 + 0.9 * capital)[:, None] - capital
    utility = np.log(spent, where=spent > 0, out=np.full((n, n), -1e6))
    return Model(lambda value: value - (utility + 0.995 * value).max(axis=1), Reals(n))


def harvest(n: int) -> Model:
    """Bellman's equation for a fishery, whose next stock lies between the points of the grid."""
    stock, shares = np.linspace(0.01, 1, n), np.linspace(0, 0.6, 13)[:, None]
    left, revenue = stock * (1 - shares), np.sqrt(stock * shares)
    grown = left + 0.5 * left * (1 - left)

    def F(value: np.ndarray) -> np.ndarray:
        return value - (revenue + 0.998 * np.interp(grown, stock, value)).max(axis=0)

    return Model(F, Reals(n))


def escape(side: int) -> Model:
    """The least expected time to leave a square, by upwind differences with a little noise."""
    slowness = 1 + np.random.default_rng(0).random((side, side))

    def F(x: np.ndarray) -> np.ndarray:
        padded = np.pad(x.reshape(side, side), 1)
        around = np.array(
            [padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]]
        )
        return x - (slowness + 0.98 * around.min(axis=0) + 0.02 * around[0]).ravel()

    return Model(F, Reals(side * side))


# Large sparse Jacobians.


def trade(regions: int) -> Model:
    """Prices, and shipments between all pairs of regions. A price's row has as many entries."""
    rng = np.random.default_rng(1)
    (supply, demand), places = rng.uniform(20, 200, (2, regions)), rng.random(regions)
    freight = 1 + 4 * np.abs(places[:, None] - places) + rng.random((regions, regions))

    def F(x: np.ndarray) -> np.ndarray:
        prices, sent = x[:regions], x[regions:].reshape(regions, regions)
        excess = supply * (prices / 10) ** 0.8 - demand * (prices / 10) ** -0.6
        margins = prices[:, None] + freight - prices
        return np.append(excess + sent.sum(axis=0) - sent.sum(axis=1), margins)

    eye, ones = sp.eye_array(regions), np.ones((1, regions))
    routes = sp.kron(eye, ones) + sp.kron(ones, eye)
    start = np.append(np.full(regions, 10.0), np.zeros(regions**2))
    return Model(F, Orthant(start.size), start, sp.block_array([[eye, routes], [routes.T, None]]))


def water(nodes: int) -> Model:
    """Flows and heads in pipes with Hazen and Williams's friction. Some nodes are reservoirs."""
    rng = np.random.default_rng(2)
    incidence = _network(nodes, rng)
    pipes, tanks = incidence.shape[0], nodes // 100 + 1
    friction, drawn = 10 ** rng.uniform(-1, 1, pipes), rng.uniform(0, 0.2, nodes - tanks)
    given, junctions = incidence[:, :tanks] @ rng.uniform(50, 60, tanks), incidence[:, tanks:]

    def F(x: np.ndarray) -> np.ndarray:
        flows, heads = x[:pipes], x[pipes:]
        losses = friction * flows * np.abs(flows) ** 0.852
        return np.append(losses - junctions @ heads - given, junctions.T @ flows + drawn)

    pattern = sp.block_array([[sp.eye_array(pipes), junctions], [junctions.T, None]])
    return Model(F, Reals(pattern.shape[0]), pattern=pattern)


def power(buses: int) -> Model:
    """Dispatch under a DC power flow: outputs, flows, angles, and the prices of both laws."""
    rng = np.random.default_rng(3)
    incidence = _network(buses, rng)
    lines, eye = incidence.shape[0], sp.eye_array(buses)
    drops = sp.diags_array(rng.uniform(5, 50, lines)) @ incidence[:, 1:]
    laws = sp.block_array([[eye, -incidence.T, None], [None, sp.eye_array(lines), -drops]])
    others = np.zeros(lines + buses - 1)
    slopes = sp.diags_array(np.append(rng.uniform(0.01, 0.1, buses), others))
    loads = np.append(rng.uniform(10, 100, buses), np.zeros(lines))
    free, limits = np.full(2 * buses + lines - 1, INF), rng.uniform(20, 80, lines)
    upper = np.concatenate([rng.uniform(100, 300, buses), limits, free])
    return _affine(
        sp.block_array([[slopes, -laws.T], [laws, None]]),
        np.concatenate([rng.uniform(10, 60, buses), others, -loads]),
        Box(np.append(np.zeros(buses), -upper[buses:]), upper),
    )


def contact(side: int) -> Model:
    """A loaded plate above a bump. Its stencil has 13 points."""
    membrane = sp.kronsum(_laplacian(side), _laplacian(side))
    u, v = np.meshgrid(*[np.linspace(-1, 1, side)] * 2)
    bump = (0.1 - u**2 - 2 * v**2).ravel()
    return _affine(membrane @ membrane + membrane, np.full(side**2, 20 / side**2), Box(bump, INF))


def control(steps: int) -> Model:
    """The bounded control of a state with a cubic drag, with its state and costate equations."""
    h, target = 10 / steps, 2 * np.sin(np.linspace(0, 10, steps))
    difference = sp.csr_array(sp.eye_array(steps) - sp.eye_array(steps, k=-1))

    def F(x: np.ndarray) -> np.ndarray:
        push, state, costate = x.reshape(3, steps)
        adjoint = h * (state - target + 0.3 * state**2 * costate) + difference.T @ costate
        motion = h * (push - 0.1 * state**3) - difference @ state
        return np.concatenate([h * (0.1 * push - costate), adjoint, motion])

    eye, limit = sp.eye_array(steps), np.repeat([1, INF, INF], steps)
    pattern = sp.block_array([[eye, None, eye], [None, eye, difference.T], [eye, difference, None]])
    return Model(F, Box(-limit, limit), pattern=pattern)


# A few full rows and columns.


def capacity(hours: int) -> Model:
    """The optimality conditions of a linear programme: four plants' sizes, and hourly outputs."""
    costs, rows, limits = capacity_programme(hours)
    matrix = sp.block_array([[None, -rows.T], [rows, None]])
    return _affine(matrix, np.append(costs, -limits), Orthant(matrix.shape[0]))


def capacity_programme(hours: int) -> tuple[np.ndarray, Any, np.ndarray]:
    """Minimise costs·x over x ≥ 0 with rows·x ≥ limits. The fifth output is unserved load."""
    rng = np.random.default_rng(4)
    load = 800 + 250 * np.cos(np.arange(hours) * np.pi / 12) + 100 * rng.random(hours)
    available = sp.block_diag([*np.ones((3, hours, 1)), rng.random((hours, 1)) ** 2])
    outputs, served = sp.eye_array(4 * hours, 5 * hours), sp.kron([[1] * 5], sp.eye_array(hours))
    costs = np.append(hours * np.array([30, 14, 6, 11]), np.repeat([12, 45, 120, 0, 5000], hours))
    rows = sp.block_array([[available, -outputs], [None, served]], format="csr")
    return costs.astype(float), rows, np.append(np.zeros(4 * hours), load)


def reservoir(n: int) -> Model:
    """A smooth schedule of releases under one budget of water, whose row is full."""
    ones, value = np.ones((1, n)), np.sin(np.linspace(0, 20, n))
    matrix = sp.block_array([[n * _laplacian(n), ones.T], [-ones, None]])
    return _affine(matrix, np.append(-value, n / 10), Orthant(n + 1))


# Poles, and an F that isn't finite at the centre.


def ramsey(periods: int) -> Model:
    """Euler's equations for a path of capital. Marginal utility has a pole at no consumption."""

    def consumption(capital: np.ndarray) -> np.ndarray:
        held = np.append(0.3, capital)
        return held**0.3 + 0.92 * held - np.append(capital, capital[-1])

    def F(capital: np.ndarray) -> np.ndarray:
        marginal = 1 / consumption(capital)
        return marginal[:-1] - 0.96 * (0.3 * capital**-0.7 + 0.92) * marginal[1:]

    start = np.full(periods, 0.3)
    return Model(F, Orthant(periods), start, is_meaningful=lambda x: consumption(x).min() > 0)


def cohorts(periods: int, ages: int = 12) -> Model:
    """The savings of overlapping generations, who retire, and earn what their capital yields."""
    labour = np.where(np.arange(ages) < 0.7 * ages, 1.0, 0.0)
    inherited = 0.02 * np.minimum(np.arange(ages), 2 * np.arange(ages, 0, -1))

    def spending(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        saved = x.reshape(periods, ages - 1)
        wealth = np.vstack([inherited, np.pad(saved[:-1], ((0, 0), (1, 0)))])
        ratio = wealth.sum(axis=1, keepdims=True) / labour.sum()
        interest, wage = 0.8 + 0.3 * ratio**-0.7, 0.7 * ratio**0.3
        return interest * wealth + wage * labour - np.pad(saved, ((0, 0), (0, 1))), interest

    def F(x: np.ndarray) -> np.ndarray:
        spent, interest = spending(x)
        following = np.minimum(np.arange(1, periods + 1), periods - 1)
        return (1 / spent[:, :-1] - 0.9 * (interest / spent)[following, 1:]).ravel()

    start = np.tile(inherited[1:], periods)
    return Model(F, Orthant(start.size), start, is_meaningful=lambda x: spending(x)[0].min() > 0)


def queues(n: int) -> Model:
    """Jobs shared among servers, whose delay is infinite beyond their rate, as at the centre."""
    rates = 1.3 * np.diff(np.linspace(0, 1, n + 1) ** 3)
    return Model(lambda x: np.where(x < rates, 1 / (rates - x), INF), Simplex(n))


def subsistence(n: int) -> Model:
    """Spending with Stone and Geary's utility, whose root is NaN below each good's least amount."""
    least, weights = 0.8 * np.diff(np.linspace(0, 1, n + 1) ** 2), np.linspace(1, 3, n)
    return Model(lambda x: -weights / np.sqrt(x - least), Simplex(n))
