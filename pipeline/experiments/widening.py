"""Extends a method's grid of candidates past the edge on which its winner lies."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pipeline.planning.axes import canonical
from pipeline.rounding import rounded
from pipeline.vi.methods.declaration import Check

#: New values past an edge in a round. With two, a winner at the first is inside at once.
NEW_VALUES = 2
#: The factor between new values is the grid's own at that edge, but at least this, so that the
#: default eight rounds reach over four decades.
LEAST_FACTOR = 2.0
#: A line search's cost jumps by a third as its trial steps happen to fall, so a lucky winner inside
#: proves little. Every candidate within this factor of it is followed past its edges.
NEAR = 1.5
#: For the same reason it has stopped improving only if so many rounds didn't gain this factor.
PATIENCE, GAIN = 2, 1.02
DIGITS = 4  #: of a new value, so that it can be read and typed
_HALVINGS = 40  #: find the end of a valid range to twelve digits

Arguments = dict[str, Any]
#: Less is better: a candidate's failures, its cost, and the logarithm of its failed runs' errors.
Score = tuple[float, float, float]


@dataclass
class Widening:
    """Of one family, method and setup."""

    candidates: list[Arguments]
    checks: Mapping[str, Check]
    defaults: Mapping[str, Any]
    rounds: int  #: at most
    ending: str = ""  #: why there is no further round
    _best: list[Score] = field(default_factory=list)  #: after each round

    def next_round(self, ranking: list[tuple[Arguments, Score]]) -> list[Arguments]:
        """The new candidates, given the others with the best first. None once it has ended."""
        if self.ending:
            return []
        self._best.append(best := ranking[0][1])
        near = [arguments for arguments, score in ranking if not _is_better(best, score, NEAR)]
        edges = list(dict.fromkeys(edge for arguments in near for edge in self._edges(arguments)))
        wider = [(name, list(self._beyond(name, *pair))) for name, *pair in edges]
        if not edges:
            self.ending = "the winner is inside"
        elif len(self._best) > PATIENCE and not _is_better(best, self._best[-1 - PATIENCE], GAIN):
            self.ending = "it stopped improving"
        elif not any(values for _, values in wider):
            self.ending = f"the valid range of {' and '.join(dict(wider))} ends"
        elif len(self._best) > self.rounds:
            self.ending = "the limit, tuning.rounds, was met"
        more = [old | {name: value} for name, values in wider for value in values for old in near]
        new = [] if self.ending else list({canonical(each): each for each in more}.values())
        self.candidates += new
        return new

    def _edges(self, arguments: Arguments) -> Iterator[tuple[str, Any, Any]]:
        """Each parameter in which a candidate is at an end, with its value and the next one."""
        for name, value in arguments.items():
            values = [candidate[name] for candidate in self.candidates]
            if all(type(v) in (int, float) for v in values) and len(set(values)) > 1:
                ordered = sorted(set(values))
                if value in (ordered[0], ordered[-1]):
                    yield name, value, ordered[1 if value == ordered[0] else -2]

    def _beyond(self, name: str, edge: Any, inner: Any) -> Iterator[Any]:
        """Geometrically, and so never past zero; near the end of a range, halfway to that."""
        is_whole = not any(type(c.get(name)) is float for c in (self.defaults, *self.candidates))
        is_valid = partial(_is_valid, self.checks.get(name), name)
        sizes = sorted((abs(edge), abs(inner)))
        factor = max(sizes[1] / sizes[0], LEAST_FACTOR) if edge * inner > 0 else LEAST_FACTOR
        grows = (edge > inner) == (edge > 0)
        for _ in range(NEW_VALUES if math.isfinite(factor * edge) else 0):
            value = edge * factor if grows else edge / factor
            if not (is_whole or is_valid(value)):
                value = (edge + _last_valid(is_valid, edge, value)) / 2
            value = round(value) if is_whole else rounded(float(f"{value:.{DIGITS}g}"))
            if not value or (value - edge) * (edge - inner) <= 0 or not is_valid(value):
                return
            yield value
            edge, inner = value, edge


def _is_better(score: Score, other: Score, factor: float) -> bool:
    """By fewer failures, or else by over this factor in the cost or in the errors."""
    if score[0] != other[0]:
        return score[0] < other[0]
    return (
        score[1] + (factor - 1) * abs(score[1]) < other[1] or score[2] + math.log(factor) < other[2]
    )


def _is_valid(check: Check | None, name: str, value: float) -> bool:
    try:
        return check is None or check(name, value) is not None
    except (ValueError, TypeError):
        return False


def _last_valid(is_valid: Callable[[float], bool], good: float, bad: float) -> float:
    for _ in range(_HALVINGS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if is_valid(middle) else (good, middle)
    return good
