"""Steps the runs of a grid together, so that one pass over a large matrix serves them all.

A product with such a matrix is bound by the speed of memory. So each run is solved, unchanged, in a
greenlet of its own, which pauses when the run needs a product with the whole matrix. When all have
paused, their products are computed at once. `kernels/tiled.py` gives a vector the same bits in any
group or alone, so no result depends on which runs were grouped.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from time import perf_counter
from typing import Any

import numpy as np
from greenlet import getcurrent, greenlet

from pipeline.execution.worker.built_instance import BuiltInstance, Outcome
from pipeline.planning.runs import Run
from pipeline.vi import clock, dense
from pipeline.vi.checks import Vector
from pipeline.vi.methods import METHODS
from pipeline.vi.operators import Affine
from pipeline.vi.problem import Problem
from pipeline.vi.result import SHARED
from pipeline.vi.sets import Ball, Box, L1Ball, Orthant, Reals, Simplex

#: The most runs in a group. With this many, a product is bound by arithmetic, so more would gain
#: little, and a killed worker would lose more work.
MOST_TOGETHER = 16
#: The prox calls over which a method is tried. On a simplex the iterates have mostly turned sparse
#: by then, and there is nothing to share.
TRIAL_CALLS = 20
#: In that trial a second copy of the run is this many products behind, and so at another iterate.
LAG = 5
#: Sets that keep nothing from one projection to the next, as a polyhedron keeps a warm start.
_STATELESS = (Ball, Box, L1Ball, Orthant, Reals, Simplex)

#: A function that solves a run. It must run the method inside the context that it is given.
Job = Callable[[AbstractContextManager[None]], Any]


def can_share(built: BuiltInstance, run: Run) -> bool:
    """Whether this run may be stepped with others on the instance that has been built.

    A run with a time limit goes alone, as the other runs would decide how far it gets. So does
    `auto`, whose time and memory go to its own factorisations, and a scenario, which takes many
    solves.
    """
    problem, solver = built.problem, run.solver
    if problem is None or run.instance.identity != built.identity or solver.accelerate is False:
        return False
    if run.scenario or solver.time_limit < math.inf:
        return False
    if not solver.code and METHODS[solver.method].lifts:
        return False
    return (
        built.trials.get((solver.method, solver.setup), True)
        and type(problem.operator) is Affine
        and type(problem).evaluator is Problem.evaluator
        and dense.is_worth_sharing(problem.operator.A)
        and all(type(leaf) in _STATELESS for _, leaf in problem.domain.leaves())
    )


def candidates(built: BuiltInstance, runs: Sequence[Run]) -> Sequence[Run]:
    """The first run, and the runs right after it that might be stepped with it."""
    return list(takewhile(partial(can_share, built), runs[:MOST_TOGETHER])) or runs[:1]


def group(built: BuiltInstance, candidates: Sequence[Run]) -> Sequence[Run]:
    """The leading `candidates` whose methods pass a short trial, or else the first one alone."""

    def passes(run: Run) -> bool:
        if (kind := (run.solver.method, run.solver.setup)) not in built.trials:
            other = candidates[1] if run is candidates[0] else candidates[0]
            built.trials[kind] = _passes_trial(built, run, other)
        return built.trials[kind]

    passing = list(takewhile(passes, candidates)) if len(candidates) > 1 else []
    return passing or candidates[:1]


def outcomes(
    built: BuiltInstance, group: Sequence[Run], records: dict[tuple[str, str], Any], may_exit: bool
) -> Iterator[tuple[int, Outcome]]:
    """Solve a `group`, and yield each run's place in it and its outcome as soon as it has ended.

    The other arguments are those of `BuiltInstance.solve`.
    """
    jobs = [partial(built.solve, run, records, may_exit) for run in group]
    if len(jobs) == 1:
        yield 0, jobs[0]()
        return
    for task in _in_lockstep(built, jobs):
        yield task.place, task.result | ({"result.execution": SHARED} if task.has_shared else {})


def _passes_trial(built: BuiltInstance, run: Run, other: Run) -> bool:
    """Whether a run's first products mostly use the whole matrix, and sharing leaves it unchanged.

    Sharing does change the steps of a user's method that keeps its state outside the generator: in
    a global array, say, or in NumPy's global random numbers. So a user's method is tried both alone
    and beside two other runs, and its iterates must be identical.
    """

    def first_steps(run: Run, lag: int, sharing: AbstractContextManager[None]) -> bytes:
        assert built.problem is not None
        calls = min(run.solver.max_prox_calls, TRIAL_CALLS)
        solver = replace(run.solver, tol=0.0, rtol=math.inf, max_prox_calls=calls)
        for _ in range(lag):
            _wait_for_product(np.zeros(built.problem.n))
        with sharing:
            return solver.solve(built.problem, run.instance).x.tobytes()

    def tried(*runs_and_lags: tuple[Run, int]) -> _Task:
        jobs = [partial(first_steps, *each) for each in runs_and_lags]
        return min(_in_lockstep(built, jobs), key=lambda task: task.place)

    try:
        alone = tried((run, 0))
        if alone.products < TRIAL_CALLS / 2:
            return False
        return not run.solver.code or tried((run, 0), (run, LAG), (other, 0)).result == alone.result
    except (Exception, SystemExit):  # the run itself will report it
        return False


@dataclass
class _Task:
    """A job in progress, in its own greenlet."""

    place: int
    greenlet: Any
    x: Vector | None = None  #: the vector whose product it waits for
    result: Any = None
    products: int = 0
    has_shared: bool = False

    def resume(self, answer: Any) -> None:
        """Let the job go on until it needs another product, or ends."""
        asked = self.greenlet.switch(answer)
        self.x, self.result = (None, asked) if self.greenlet.dead else (asked, None)


def _in_lockstep(built: BuiltInstance, jobs: Sequence[Job]) -> Iterator[_Task]:
    """Run the jobs, and yield each as soon as it has ended."""
    assert built.problem is not None and isinstance(built.problem.operator, Affine)
    matrix = built.problem.operator.A
    shared = dense.Shared(matrix, dense.column_cache(matrix), _wait_for_product)
    tasks = [_Task(place, greenlet(job)) for place, job in enumerate(jobs)]
    answers: list[Any] = [_sharing(shared) for _ in tasks]  # a job's argument, and later products
    try:
        while True:
            for task, answer in zip(tasks, answers, strict=True):
                task.resume(answer)
                if task.x is None:
                    yield task
            if not (tasks := [task for task in tasks if task.x is not None]):
                return
            began = perf_counter()
            products = dense.full_products(matrix, np.array([task.x for task in tasks]))
            share = (perf_counter() - began) / len(tasks)
            answers = [(product, share) for product in products]
            for task in tasks:
                task.products += 1
                task.has_shared |= len(tasks) > 1
    finally:
        for task in tasks:  # unwinds the jobs that Ctrl-C has cut off
            task.greenlet.throw()


@contextmanager
def _sharing(shared: dense.Shared) -> Iterator[None]:
    token = dense.SHARED.set(shared)  # each greenlet has its own context variables
    try:
        yield
    finally:
        dense.SHARED.reset(token)


def _wait_for_product(x: Vector) -> Vector:
    """Pause the calling run until its product with `x` has been computed.

    The run's clock is charged its share of the product's time, and none of the waiting.
    """
    paused = clock.now()
    product, share = getcurrent().parent.switch(x)
    clock.leave_out(max(clock.now() - paused - share, 0.0))
    return product
