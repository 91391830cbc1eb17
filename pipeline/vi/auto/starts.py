"""The steps of one attempt of Newton's method, and random starts for further attempts."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from pipeline.vi.auto.budget import Ledger
from pipeline.vi.auto.interior_point import InteriorRun, Manner
from pipeline.vi.auto.jacobians.sources import Jacobians
from pipeline.vi.auto.semismooth import flow_points, semismooth_points
from pipeline.vi.checks import Vector
from pipeline.vi.layout import Layout
from pipeline.vi.oracle import NotFiniteError

#: Each time that an interior-point run's merit, a square, has fallen by this factor, the face is
#: probably plain, and semismooth steps try to finish.
HANDOVER = 1e-8
#: The points of a bold run are far from a solution until its merit has fallen by this factor.
NEARING = 1e-8
#: The slow steps allowed to the last try, from the best point of a run that got stuck.
LAST_PATIENCE = 4
FLOW_STRIDE = 10  #: steps along the flow between two tries of Newton's own
#: Random starts lie between these powers of ten times a point's own size away from it.
NEAREST, FARTHEST = -1, 1.5
#: A coordinate whose bounds are within this multiple of that distance starts anywhere between them.
NARROW = 100


def local(jacobians: Jacobians, ledger: Ledger, x: Vector) -> Iterator[Vector]:
    """Semismooth steps, for as long as they are fast."""
    jacobians.begin_attempt()
    return semismooth_points(jacobians, ledger, x, jacobians.oracle.trial(x))


def along_the_flow(jacobians: Jacobians, ledger: Ledger, x: Vector) -> Iterator[Vector]:
    """Damped steps along the flow, with semismooth steps from every few of their points."""
    jacobians.begin_attempt()
    for point in islice(flow_points(jacobians, ledger, x), FLOW_STRIDE - 1, None, FLOW_STRIDE):
        yield from semismooth_points(jacobians, ledger, point.x, point.Fx)
        jacobians.begin_attempt()  # those steps may have run far off


def everywhere(jacobians: Jacobians, ledger: Ledger, x: Vector, manner: Manner) -> Iterator[Vector]:
    """An interior-point run, with semismooth steps to finish it."""
    jacobians.begin_attempt()
    run = InteriorRun(jacobians, ledger, x, jacobians.oracle.trial(x), manner)
    best = first = run.state
    handover = HANDOVER ** (1 if manner.searches else 2) * best.merit  # a bold run starts far off
    with suppress(NotFiniteError, np.linalg.LinAlgError):
        for state in run.states():
            if manner.searches or state.merit < NEARING * first.merit:
                yield state.x
            best = state if state.merit < best.merit else best
            if state.merit < handover:
                handover = HANDOVER * state.merit
                yield from semismooth_points(jacobians, ledger, state.x, state.Fx)
    x = best.x
    for x in semismooth_points(jacobians, ledger, best.x, best.Fx, LAST_PATIENCE):
        yield x
    if jacobians.by_differences:  # they may have been too long, after a large offset
        jacobians.use_short_steps(True)
        yield from semismooth_points(jacobians, ledger, x, jacobians.oracle.trial(x), 1)
        jacobians.use_short_steps(False)


def scattered(layout: Layout, x: Vector, rng: np.random.Generator) -> Vector:
    """A random start: anywhere in the bounded coordinates, and around x in the others."""
    sizes = np.maximum(np.abs(x), np.abs(x).mean() or 1.0) * 10 ** rng.uniform(NEAREST, FARTHEST)
    point = x + layout.inward(x, sizes * rng.standard_normal(x.size))
    narrow = np.flatnonzero(layout.upper - layout.lower < NARROW * sizes)
    point[narrow] = rng.uniform(layout.lower[narrow], layout.upper[narrow])
    point[layout.members] = rng.exponential(size=layout.members.size) ** 2  # often near a face
    return layout.restored(point)


def shuffled(layout: Layout, x: Vector, rng: np.random.Generator) -> Vector:
    """A random start that is as sparse as x: its weights, in other places of each simplex."""
    members, point = layout.members, x.copy()
    point[members] = x[members[np.lexsort((rng.random(members.size), layout.simplex[members]))]]
    return layout.restored(point)
