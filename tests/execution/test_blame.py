"""Who is blamed for a lost worker, and how much a worker is given, with no cluster."""

import math

import pytest

from pipeline.execution import sizing
from pipeline.execution.blame import MOST_LOSSES, Blame, Cause, Loss
from pipeline.execution.roster import Worker
from pipeline.planning.runs import Instance, Run, Solver

A, B = (
    Run.of(Instance("f", "f", {}, name), Solver("m", "", {}, {}, 1, 1, "", "", time_limit=10))
    for name in "ab"
)


def statuses(*losses):
    blame = Blame()
    return [(blame.verdict(loss) or {}).get("status") for loss in losses]


def test_a_run_is_blamed_at_its_second_death_and_only_when_alone():
    assert statuses(Loss([A, B]), Loss([A, B]), Loss([A])) == [None, None, "error"]
    assert statuses(Loss([A]), Loss([B]), Loss([A])) == [None, None, "error"]


@pytest.mark.parametrize("cause", [Cause.UNRELATED, Cause.WALLTIME])
def test_the_end_of_a_job_is_no_crash_but_is_not_tried_for_ever(cause):
    caught = Loss([A], cause, watched_for=12, share_of_life=0.1)
    assert statuses(caught, caught, Loss([A])) == [None] * 3
    assert statuses(*[caught] * MOST_LOSSES)[-2:] == [None, "error"]


def test_a_run_that_outlasts_whole_jobs_names_the_walltime():
    blame, loss = Blame(), Loss([A], Cause.WALLTIME, share_of_life=0.99)
    assert blame.verdict(loss) is None and "cluster.walltime" in blame.verdict(loss)["message"]


def test_a_death_at_the_watchdogs_time_is_a_timeout():
    assert statuses(Loss([A], watched_for=12.1)) == ["timeout"]
    assert statuses(*[Loss([A], watched_for=30)] * 2) == [None, "timeout"]
    assert statuses(*[Loss([A], watched_for=5)] * 2) == [None, "error"]


def test_batches_grow_gently_towards_half_a_second():
    assert [sizing.next_size(n, n, t) for n, t in ((1, 0), (100, 1), (500, 0), (4, 9))] == [
        8,
        50,
        1000,
        1,
    ]


def test_instances_share_the_memory_unless_one_is_alone():
    budget, one, other = sizing.MemoryBudget(10), Worker("1"), Worker("2", limit=5)
    budget.hold(one, 7)
    assert (budget.room(one), budget.room(other)) == (math.inf, 3)
    budget.hold(one, 0)
    assert budget.room(other) == 5
