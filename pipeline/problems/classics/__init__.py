"""Classical complementarity problems, with their standard starts and published solutions."""

from collections.abc import Callable
from functools import partial

from pipeline.problems.classics import economies, grids, programmes, puzzles
from pipeline.problems.classics.classic import Classic
from pipeline.vi import checks

CLASSICS: dict[str, Callable[[], Classic]] = {
    "kojima_shindo": puzzles.kojima_shindo,
    "josephy": puzzles.josephy,
    "billups": puzzles.billups,
    "watson_exponential": puzzles.watson_exponential,
    "murty": puzzles.murty,
    "mathiesen": economies.mathiesen,
    "five_firms": economies.five_firms,
    "hansen_koopmans": economies.hansen_koopmans,
    "transport": economies.transport,
    "bimatrix": economies.bimatrix,
    "hs34": programmes.hs34,
    "hs71": programmes.hs71,
    "logistic": programmes.logistic,
    "lubrication": grids.lubrication,
    "american_put": grids.american_put,
    "obstacle": partial(grids.obstacle, 50),
    "obstacle_300": partial(grids.obstacle, 300),
    "bratu": grids.bratu,
}


def classic(name: str, start: int = 0) -> Classic:
    """The classical problem of this name, from the standard start of this number."""
    problem = CLASSICS[checks.choice("name", name, CLASSICS)]()
    problem.name = name
    problem.x0 = problem.starts[checks.whole("start", start, 0, len(problem.starts) - 1)]
    return problem
