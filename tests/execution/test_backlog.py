from hypothesis import given
from hypothesis import strategies as st

from pipeline.execution.backlog import Backlog
from pipeline.planning.runs import Instance, Run, Solver


def runs_of(*shapes):
    """(memory, number of runs) of each instance."""
    return [
        Run.of(
            Instance("f", "f", {}, str(i), memory=memory), Solver("m", "", {}, {}, 1, 1, "", str(k))
        )
        for i, (memory, count) in enumerate(shapes)
        for k in range(count)
    ]


def names(batch):
    return "".join(run.instance.identity for run in batch)


def test_largest_first_then_stay_then_join():
    backlog = Backlog(runs_of((1e8, 1), (1e9, 5)))
    taken = [names(backlog.take(holding, 2, lambda _: True)) for holding in ("", "1", "", "0", "1")]
    assert taken == ["11", "11", "0", "1", ""]


def test_only_what_fits_is_handed_out():
    backlog = Backlog(runs_of((1e8, 1), (1e9, 1)))
    assert [names(backlog.take("", 5, lambda i: i.memory < 5e8)) for _ in range(2)] == ["0", ""]


@given(st.lists(st.tuples(st.sampled_from([0, 1e9]), st.integers(1, 6)), min_size=1), st.randoms())
def test_every_run_is_handed_out_once_and_suspects_alone(shapes, random):
    runs = runs_of(*shapes)
    backlog, done = Backlog(runs), []
    backlog.suspects = {run.key for run in runs if random.random() < 0.2}
    while backlog.count:
        batch = backlog.take(
            random.choice(runs).instance.identity, random.randint(1, 9), lambda _: True
        )
        assert len(batch) == 1 or not backlog.suspects & {run.key for run in batch}
        finished = random.randint(1, len(batch))
        done += batch[:finished]
        backlog.give_back(batch[finished:])
    assert sorted(run.key for run in done) == sorted(run.key for run in runs)
