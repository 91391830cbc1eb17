"""The default method: `adaptive`, which may also jump to the points of second-order steps."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.linalg import norm

from pipeline.vi.auto.policy import SOUND, Proposal, Proposer
from pipeline.vi.auto.starts import shuffled
from pipeline.vi.checks import Vector
from pipeline.vi.methods.adaptive import Descent
from pipeline.vi.methods.declaration import Iterates, Method
from pipeline.vi.operators import Evaluator
from pipeline.vi.oracle import NotFiniteError, Oracle, Stop
from pipeline.vi.result import Status

#: The iterates circle if the least error hasn't halved in so many reviews, some 2,500 prox calls.
CIRCLING = 128
#: The reviews of one excursion, in which nine starts in ten solve a random affine problem; and the
#: most excursions, which together take a tenth of the default budget.
EXCURSION, EXCURSIONS = 32, 16
#: F is seen not to be monotone when the cosine of its change and the move is below minus this.
OPPOSED = 1e-3


def auto(F: Evaluator, setup: Oracle, x: Vector) -> Iterates:
    """`adaptive`, with second-order steps wherever they pay, and where it fails."""
    if not setup.domain.has_projection:
        yield from setup.problem.steps_without_projection(setup)
        return
    descent = Descent(F, setup, x)
    proposer = Proposer(setup, x, descent.error)
    yield from _jumps(descent, proposer.at_start())
    excursions = _Excursions(descent, proposer)
    while True:
        try:
            yield from descent.steps()
        except (Stop, NotFiniteError) as end:
            if _is_lost(end):
                yield from (proposal.x for proposal in proposer.rescue())
            raise
        yield from _jumps(descent, proposer.after_review(descent.x, descent.error))
        yield from _jumps(descent, excursions.after_review())
        yield from descent.restart()


def _is_lost(end: BaseException) -> bool:
    """Whether the steps have failed, rather than met a limit."""
    return not isinstance(end, Stop) or end.status in (Status.DIVERGED, Status.STALLED)


class _Excursions:
    """Where F isn't monotone the iterates may circle for ever, though most starts would converge.

    An interior-point run tries other starts. Where none is affordable, short descents do.
    """

    def __init__(self, descent: Descent, proposer: Proposer) -> None:
        self.descent, self.proposer = descent, proposer
        self.reviews = self.made = 0
        self.error, self.is_monotone = math.inf, True

    def after_review(self) -> Iterator[Proposal]:
        descent, proposer = self.descent, self.proposer
        self.reviews += 1
        if self.reviews < CIRCLING or self.made == EXCURSIONS or proposer.everywhere.attempts:
            return
        if self.is_monotone and descent.behind:
            move, change = descent.x - descent.behind[0], descent.Fx - descent.behind[1]
            self.is_monotone = move @ change >= -OPPOSED * norm(move) * norm(change)
        if self.reviews % CIRCLING == 0:
            before, self.error = self.error, proposer.least_error
            is_circling = self.error > before / 2 and not self.is_monotone
            if is_circling and proposer.jacobians.layout.members.size:
                self.made += 1
                try:
                    yield from self._better_points()
                except (Stop, NotFiniteError) as end:
                    if not _is_lost(end):
                        raise

    def _better_points(self) -> Iterator[Proposal]:
        setup, layout = self.descent.setup, self.proposer.jacobians.layout
        start = shuffled(layout, self.descent.x, np.random.default_rng(self.made))
        descent = Descent(setup.trial, setup, start)
        proposer = Proposer(setup, start, descent.error)
        for _ in range(EXCURSION):
            deque(descent.steps(), maxlen=0)
            deque(_jumps(descent, proposer.after_review(descent.x, descent.error)), maxlen=0)
            if descent.error < self.error:
                yield Proposal(descent.x, descent.error, descent.error < SOUND * self.error)


def _jumps(descent: Descent, proposals: Iterator[Proposal]) -> Iterates:
    for point, error, is_sound in proposals:
        if is_sound:
            descent.jump(point, error)
        yield point


Method(auto, revision=3, returns_best=True, explores=True, precise=True, lifts=True).attach()
