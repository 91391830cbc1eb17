"""The default method: `adaptive`, which may also jump to the points of second-order steps."""

from collections.abc import Iterator

from pipeline.vi.checks import Vector
from pipeline.vi.methods.adaptive import Descent
from pipeline.vi.methods.declaration import Iterates, Method
from pipeline.vi.newton.proposals import Proposal, Proposer
from pipeline.vi.operators import Evaluator
from pipeline.vi.oracle import NotFiniteError, Oracle, Stop
from pipeline.vi.result import Status


def auto(F: Evaluator, setup: Oracle, x: Vector) -> Iterates:
    """`adaptive`, with second-order steps wherever they pay, and where it fails."""
    if not setup.domain.has_projection:
        yield from setup.problem.steps_without_projection(setup)
        return
    descent = Descent(F, setup, x)
    proposer = Proposer(setup, x, descent.error)
    yield from _jumps(descent, proposer.at_start())
    while True:
        try:
            yield from descent.steps()
        except (Stop, NotFiniteError) as end:
            if not isinstance(end, Stop) or end.status in (Status.DIVERGED, Status.STALLED):
                yield from (proposal.x for proposal in proposer.rescue())
            raise
        yield from _jumps(descent, proposer.after_review(descent.x, descent.error))
        yield from descent.restart()


def _jumps(descent: Descent, proposals: Iterator[Proposal]) -> Iterates:
    for point, error, is_sound in proposals:
        if is_sound:
            descent.jump(point, error)
        yield point


Method(auto, revision=2, returns_best=True, explores=True, precise=True, lifts=True).attach()
