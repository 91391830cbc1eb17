"""The checks that every built-in method passes, for users to run on their own."""

import contextlib
import io
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pipeline.vi.checks import Vector
from pipeline.vi.limits import Limits
from pipeline.vi.methods import find_method
from pipeline.vi.operators import Affine
from pipeline.vi.problem import Problem
from pipeline.vi.result import Result
from pipeline.vi.sets import Ball, Box, Domain, L1Ball, Orthant, Product, Reals, Simplex
from pipeline.vi.setups import MismatchError
from pipeline.vi.solve import run_method

TOL = 1e-6
#: A stochastic method gets so many iterations, with this much noise in each entry of a sample. The
#: rate 1/√k then leaves far less than this share of the start's distance from the solution.
ITERATIONS, NOISE, SHARE = 1500, 0.02, 0.25
DOMAINS = (
    Simplex(6),
    Simplex(6, total=2),
    L1Ball(6),
    Ball(6),
    Box(np.zeros(6), 1),
    Orthant(6),
    Reals(6),
    Product(Simplex(2), Simplex(4)),
)


def check_method(method: str | Callable[..., Iterator[Any]], **parameters: Any) -> list[str]:
    """Run a method on every kind of domain, in every setup that it declares.

    On a strongly monotone problem with L = 1 and a planted solution it must converge to that
    solution, yield only feasible points, take its steps through `setup`, give the same answer
    twice and print nothing. A stochastic one need only get much nearer. Returns the cases that
    passed; raises `AssertionError` with every failure if there is one.
    """
    passed, failures = [], []
    for setup in find_method(method).setups:
        for domain in DOMAINS:
            try:
                faults = list(_faults(method, parameters, domain, setup))
            except MismatchError:
                continue
            case = f"{setup} on {domain}"
            failures += [f"{case}: {fault}" for fault in faults]
            passed.append(case)
    if failures:
        raise AssertionError(
            "\n".join([f"{find_method(method).name} does not conform:", *failures])
        )
    return passed


def _planted(domain: Domain) -> tuple[Problem, Vector]:
    """F(x*) = x* − v for x* = Π(v), which makes x* the solution."""
    rng = np.random.default_rng(0)
    turn = rng.standard_normal((domain.n, domain.n))
    matrix = np.eye(domain.n) + (turn - turn.T) / 4
    matrix /= np.linalg.norm(matrix, 2)
    outside = rng.uniform(-0.5, 0.8, domain.n)
    solution = domain.project(outside)
    F = Affine(matrix, solution - outside - matrix @ solution)
    noisy = Problem(F, domain, sample=lambda x, rng: F(x) + rng.normal(0, NOISE, x.size))
    return noisy, solution


def _faults(method: Any, parameters: dict[str, Any], domain: Domain, setup: str) -> Iterator[str]:
    problem, solution = _planted(domain)

    def run(budget: int | None = None, iterations: int | None = None) -> Result:
        limits = Limits(TOL, None, budget, "auto", None, iterations)
        return run_method(problem, find_method(method), setup, parameters, limits)

    with contextlib.redirect_stdout(io.StringIO()) as printed:
        early = [run(budget) for budget in range(1, 13)]
        iterations = ITERATIONS if any(result.samples for result in early) else None
        first, second = run(None, iterations), run(None, iterations)
    if iterations:
        before, after = (np.linalg.norm(x - solution) for x in (problem.start(), first.x))
        if not after < SHARE * before:
            yield f"is {after:.2g} from the solution after {iterations:,} iterations"
    elif not first.converged:
        yield f"ended as {first.status} ({first.message.partition(':')[0]})"
    elif np.abs(first.x - solution).max() > 10 * TOL**0.5:
        yield "converged to a point that is not the solution"
    if not all(domain.contains(result.x) for result in early):
        yield "yielded a point outside the domain; yield the result of setup.prox"
    if first.prox_calls == 0:
        yield "made no prox call; step with setup.prox or setup.project, so that it is counted"
    if first.prox_calls != second.prox_calls or not np.array_equal(first.x, second.x):
        yield "gave different answers in two runs; keep no outer state, and draw from setup.rng"
    if printed.getvalue():
        yield "printed something; the result's history has its progress"
