"""Lets a problem review a solution of its VI, and solves again where the problem sees a way on."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pipeline.vi import clock
from pipeline.vi.checks import Vector
from pipeline.vi.limits import Limits
from pipeline.vi.problem import Problem
from pipeline.vi.result import HISTORY, WORK, Result, Status

#: Each detour lets every player who objects gain, and one or two usually end the objections. Many
#: more mean that the players keep undoing each other's moves.
MOST_DETOURS = 10

_NO_TIME = 1e-9  #: a time limit that has passed, as 0 would mean none

#: Solves a problem within limits, from a start.
Solve = Callable[[Problem, Limits, Vector], Result]


def reviewed(
    problem: Problem, result: Result, solve: Solve | None, limits: Limits, began: float
) -> Result:
    """The result with the problem's review of it, or a better one that detours have led to.

    `solve` is None if the method takes no detours. They share what is left of the `limits`, whose
    time counts from `began`, and their work is added to the result's.
    """
    if not result.converged:
        return result
    review = problem.review_answer(result.x)
    for _ in range(MOST_DETOURS if solve else 0):
        if not (solve and review.detour):
            break
        work, found = result, result
        for stage in (review.detour, problem):
            if found.converged:
                found = solve(stage, _left(limits, work, began), stage.domain.project(found.x))
                work = _with_work(found, work, found)
        if not found.converged:
            result = _with_work(result, work)
            break
        result, review = work, problem.review_answer(work.x)
    if review.objection:
        result.status, result.message = Status.STALLED, review.objection
    elif review.caveat:
        result.message = f"{result.message}. {review.caveat}"
    return result


def _left(limits: Limits, spent: Result, began: float) -> Limits:
    def less(limit: int | None, used: int) -> int | None:
        return None if limit is None else max(limit - used, 0)

    seconds = limits.time_limit
    return limits._replace(
        max_prox_calls=less(limits.max_prox_calls, spent.prox_calls),
        max_iterations=less(limits.max_iterations, spent.iterations),
        max_operator_calls=less(limits.max_operator_calls, spent.operator_calls + spent.samples),
        time_limit=None if seconds is None else max(began + seconds - clock.now(), _NO_TIME),
    )


def _with_work(answer: Result, *solves: Result) -> Result:
    """The answer, with the counts and the history of these solves, one after the other."""
    totals, histories = dict.fromkeys(WORK, 0), []
    for solve in solves:
        histories.append(history := solve.history.copy())
        for name in totals.keys() & set(HISTORY.names or ()):
            history[name] += totals[name]
        totals = {name: total + getattr(solve, name) for name, total in totals.items()}
    return replace(
        answer,
        history=np.concatenate(histories),
        histories={k: np.concatenate([s.histories[k] for s in solves]) for k in answer.histories},
        steps=dict(sum((Counter(solve.steps) for solve in solves), Counter[str]())),
        path=solves[0].path,
        **totals,  # type: ignore[arg-type]
    )
