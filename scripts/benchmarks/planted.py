"""Problems with a planted solution, or just without one, restated in awkward ways.

Each is well-conditioned in its natural variables u. The solver gets x = offset + unit·u, in a
shuffled order. An answer is judged by its distance from the planted u, never by a residual.
"""

import multiprocessing
import os
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from benchmarks.measuring import show

from pipeline import (
    Affine,
    Ball,
    Box,
    ConvexSet,
    L1Ball,
    Polyhedron,
    Problem,
    Product,
    Proximal,
    Simplex,
    solve,
)

INF = np.inf
RIGHT = 1e-3  #: the largest error in any u that counts as right; their own sizes are about 1
#: The kinds of problem, each with its share of the seeds.
KINDS = {
    "box": 16,
    "polyhedron": 16,
    "fading": 1,
    "no solution": 3,
    "simplices": 2,
    "ball": 1,
    "l1 ball": 1,
    "convex set": 1,
    "penalty": 1,
}
#: The prox calls on boxes and polyhedra, and on the rest. With the default 100,000 the failures
#: would take hours. A short budget solves fewer, and ends more solves near their tolerance.
BUDGET, SHORT_BUDGET = 10_000, 1000


class Planted(NamedTuple):
    kind: str
    problem: Problem
    solution: np.ndarray | None
    units: np.ndarray

    def error(self, x: np.ndarray) -> float:
        """The largest error of a variable in its own unit; infinite if there is no solution."""
        return INF if self.solution is None else np.abs((x - self.solution) / self.units).max()


class Natural:
    """A problem in u, with F(u) = M(u − solution) + pressure + a bend that is zero there."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, n = rng, int(rng.choice([2, 3, 4, 6, 12]))
        turn, skew = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, n))
        self.M = turn * rng.uniform(0.2, 2, n) @ turn.T + rng.integers(2) * (skew - skew.T) / n
        if rng.random() < 0.25:
            self.M = np.diag(np.diag(self.M))
        if rng.random() < 0.2:  # a heavy penalty on one variable
            self.M[0, 0] += 10 ** rng.uniform(3, 12)
        self.solution = rng.normal(size=n) * (rng.random(n) < 0.85)
        self.pressure = np.zeros(n)
        self.lower, self.upper = np.full(n, -INF), np.full(n, INF)
        self.A, self.lb, self.ub = np.zeros((0, n)), np.zeros(0), np.zeros(0)

    @property
    def n(self) -> int:
        return self.solution.size

    def _limits(self, values: np.ndarray, may_bind: np.ndarray) -> tuple[Any, Any, Any]:
        """Limits that bind below or above, or are near, loose or absent; and their multipliers."""
        rng, count = self.rng, values.size
        loose = rng.choice([INF, INF, 10 ** rng.uniform(6, 30)])
        below, above = (rng.choice([rng.uniform(0.2, 3), loose], count) for _ in range(2))
        side = rng.choice([-1, 0, 0, 1], count) * may_bind
        lower = np.where(side < 0, values, values - below)
        upper = np.where(side > 0, values, values + above)
        return lower, upper, side * rng.uniform(0.1, 2, count)

    def add_bounds(self, most_binding: int) -> None:
        may_bind = self.rng.permutation(self.n) < most_binding
        self.lower, self.upper, multipliers = self._limits(self.solution, may_bind)
        self.pressure -= multipliers

    def add_rows(self, most_binding: int) -> None:
        rng, m = self.rng, int(self.rng.integers(1, self.n + 2))
        A = rng.choice([-1, 1], (m, self.n)) * rng.uniform(0.3, 2, (m, self.n))
        A *= rng.random(A.shape) < 0.7
        lb, ub, y = self._limits(A @ self.solution, np.arange(m) < most_binding)
        is_equation = (y != 0) & (rng.random(m) < 0.4)
        lb[is_equation] = ub[is_equation] = (A @ self.solution)[is_equation]
        self.pressure -= A.T @ y
        again = [0] * (rng.random() < 0.3)  # a redundant row
        self.A, self.lb, self.ub = (np.concatenate([v, 3 * v[again]]) for v in (A, lb, ub))

    def add_contradiction(self) -> None:
        """Two more variables, whose conditions miss each other by a small margin."""
        rng, n, margin = self.rng, self.n, 10 ** self.rng.uniform(-5, -2)
        # M, F(0), lower and upper of the two, and their rows with lb and ub.
        none = np.zeros((0, 2)), [], []
        M, at_zero, lower, upper, (A, lb, ub) = [
            ([[0, -1], [1, 0]], [30, -1 - margin], [0, 0], [1, INF], none),  # a market is short
            ([[1, -1], [-1, 1]], [-1, 1 - margin], [-INF, -INF], [INF, INF], none),
            ([[0, 0], [0, 0]], [1, -1 - margin], [0, 0], [INF, INF], ([[1, -1]], [0], [INF])),
            (np.eye(2), [0, 0], [0, 0], [9, 9], ([[1, 1]] * 2, [1 + margin, -INF], [INF, 1])),
        ][rng.integers(4)]
        self.M, self.A = (
            np.pad(v, ((0, more), (0, 2))) for v, more in ((self.M, 2), (self.A, len(lb)))
        )
        self.M[n:, n:], self.A[len(self.lb) :, n:] = M, A
        self.solution, self.pressure = (
            np.append(self.solution, [0, 0]),
            np.append(self.pressure, at_zero),
        )
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.lb, self.ub = np.append(self.lb, lb), np.append(self.ub, ub)

    def shuffle(self) -> None:
        order = self.rng.permutation(self.n)
        self.M, self.A = self.M[np.ix_(order, order)], self.A[:, order]
        for name in ("solution", "pressure", "lower", "upper"):
            setattr(self, name, getattr(self, name)[order])


def planted(seed: int, kind: str | None = None) -> Planted:
    """The problem of this seed, of this kind or else of a random one."""
    rng = np.random.default_rng(seed)
    drawn = rng.choice(np.repeat(list(KINDS), list(KINDS.values())))
    kind, natural = kind or str(drawn), Natural(rng)
    if kind in ("box", "fading", "no solution", "convex set"):
        natural.add_bounds(natural.n)
    if kind == "polyhedron":
        natural.add_bounds(natural.n // 3)
        natural.add_rows(natural.n // 2)
    if kind == "no solution":
        natural.add_contradiction()
    natural.shuffle()

    n, decades = natural.n, rng.choice([0, 1, 3, 6])
    units, offsets = 10 ** rng.uniform(-decades, decades, n), np.zeros(n)
    if kind in ("box", "polyhedron", "convex set", "penalty") and rng.random() < 0.25:
        offsets = units * 10 ** rng.uniform(3, 9) * (rng.random(n) < 0.5)
    if kind == "simplices":
        units = np.repeat(units[:2], [n // 2, n - n // 2])
    weights = 10 ** rng.uniform(-6, 6) / units  # of the equations, as for a gradient in x
    if kind in ("box", "fading") and rng.random() < 0.5:
        weights = 10 ** rng.uniform(-decades, decades, n)
    domain = _domain(kind, natural, units, offsets, weights)
    solution = offsets + units * natural.solution

    slopes, pressure = weights[:, None] * natural.M / units, weights * natural.pressure
    bend = weights * rng.integers(2) * (kind != "no solution")

    def F(x: np.ndarray) -> np.ndarray:
        away = (x - solution) / units
        value = slopes @ (x - solution) + pressure + bend * np.tanh(away)
        return value * np.exp(-np.abs(away)) if kind == "fading" else value

    is_affine = kind != "fading" and rng.random() < 0.5
    operator = Affine(slopes, pressure - slopes @ solution) if is_affine else F
    start = domain.project(solution + 3 * units * rng.normal(size=n)) if kind == "fading" else None
    problem = Problem(operator, domain, x0=start)
    return Planted(kind, problem, None if kind == "no solution" else solution, units)


def _domain(kind: str, natural: Natural, units: Any, offsets: Any, weights: Any) -> Any:
    """The domain in x. Where it isn't a box or a polyhedron, the solution is planted on it here."""
    rng, n, u = natural.rng, natural.n, natural.solution
    lower, upper = offsets + units * natural.lower, offsets + units * natural.upper
    if natural.lb.size:
        scales = 10 ** rng.uniform(-3, 3, natural.lb.size)
        A = scales[:, None] * natural.A / units
        limits = (scales * limit + A @ offsets for limit in (natural.lb, natural.ub))
        return Polyhedron(A, *limits, lower, upper)
    if kind == "convex set":
        return ConvexSet(n, lambda v: np.clip(v, lower, upper))
    if kind == "penalty":  # ℓ1, around the offsets
        natural.pressure = -np.where(u == 0, rng.uniform(-0.9, 0.9, n), np.sign(u))
        return Proximal(n, lambda v, t: v - np.clip(v - offsets, -t * weights, t * weights))
    if kind == "simplices":
        u[:] = np.abs(u) + np.isin(np.arange(n), (0, n - 1))
        blocks = np.split(units * u, [n // 2])
        natural.pressure = (u == 0) * rng.uniform(0.1, 2, n) + rng.choice([0, 1, 1e6])
        return Product(*(Simplex(block.size, block.sum()) for block in blocks))
    if kind in ("ball", "l1 ball"):
        u[0] = u[0] or 1.0
        x, binds, is_round = units * u, rng.integers(2), kind == "ball"
        normal = x if is_round else np.sign(x)
        natural.pressure = -binds * normal / weights / np.abs(normal / weights).max()
        radius = np.linalg.norm(x, 1 + is_round) * (1 if binds else 10 ** rng.uniform(0.1, 6))
        return (Ball if is_round else L1Ball)(n, radius)
    return Box(lower, upper)


def verdict(seed: int, kind: str | None = None) -> tuple[str, str]:
    """A problem's kind, and whether the default solve of it is "right", "unsolved" or "false"."""
    case = planted(seed, kind)
    budget = BUDGET if case.kind in ("box", "polyhedron", "fading") else SHORT_BUDGET
    result = solve(case.problem, max_prox_calls=budget)
    if result.converged and result.prox_calls == budget:  # cut off where the default would go on
        result = solve(case.problem)
    if result.converged:
        return case.kind, "right" if case.error(result.x) <= RIGHT else "false"
    return (
        case.kind,
        "false" if result.status == "infeasible" and case.solution is not None else "unsolved",
    )


def planted_solutions() -> None:
    """100,000 planted problems, or $COUNT, by the default solve, on all cores."""
    seeds = range(int(os.environ.get("COUNT", 100_000)))
    verdicts: list[tuple[str, str]] = []
    with multiprocessing.Pool() as pool:
        for seed, (kind, found) in enumerate(pool.imap(verdict, seeds, chunksize=50)):
            verdicts.append((kind, found))
            if found == "false":
                print(f"    seed {seed} ({kind}) has a false status", flush=True)
            if len(verdicts) % 10_000 == 0:
                print("   ", dict(Counter(verdicts)), flush=True)
    tally = Counter(verdicts)
    for kind in KINDS:
        right, count = tally[kind, "right"], sum(found == kind for found, _ in verdicts)
        target = "99 %" if kind in ("box", "polyhedron") else ""
        show(kind, f"{right:,} of {count:,} solved", target, right >= 0.99 * count)
    false = [seed for seed, (_, found) in enumerate(verdicts) if found == "false"]
    show("with a false status", f"{len(false):,} {false[:10]}", "none", not false)
