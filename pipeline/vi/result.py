"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from html import escape
from typing import Any

import numpy as np

from pipeline.vi.checks import Vector

HISTORY = np.dtype(
    [
        ("iterations", np.int64),
        ("prox_calls", np.int64),
        ("operator_calls", np.int64),
        ("seconds", np.float64),
        ("error", np.float64),
    ]
)

#: The words by which a converged result's message says that `tol` is too loose for its problem.
LOOSE = "but the start nearly passes that tol"
FEW_DIGITS = "but x has fewer than two right digits"
MOST_WRITTEN = 10  #: entries of a vector in a message


class Status(StrEnum):
    """How a solve ended."""

    CONVERGED = "converged"  #: x is feasible, and meets the stopping rule
    BUDGET = "budget"  #: the prox calls, or the method's own iterations, ran out
    TIMEOUT = "timeout"  #: the time limit passed
    STALLED = "stalled"  #: the iterates stopped moving
    DIVERGED = "diverged"  #: the iterates grew without bound, or F wasn't finite
    INFEASIBLE = "infeasible"  #: a verified certificate shows that there is no solution


def written(x: Vector) -> str:
    """A vector as a message shows it."""
    entries = [f"{entry + 0.0:.6g}" for entry in x[:MOST_WRITTEN]]
    return f"({', '.join(entries)}{', …' if x.size > MOST_WRITTEN else ''})"


@dataclass(eq=False)
class Result:
    """The answer, how good it is, and what it cost.

    `history` is a structured array of iterations, prox_calls, operator_calls, seconds and error
    (the quantity that `tol` bounds). It has the start, the first 40 iterates, then iterates 5 %
    apart, and the last.
    """

    x: Vector = field(repr=False)
    status: Status
    message: str
    gap: float
    residual: float
    iterations: int
    prox_calls: int
    operator_calls: int
    linear_solves: int
    seconds: float
    history: np.ndarray = field(repr=False)
    jacobian_calls: int = 0  #: calls of the problem's `jacobian`, and Jacobians by differences
    #: On polyhedra, y for each row: x solves the VI of F + Aᵀy on the bounds. Positive at `ub`.
    multipliers: Vector | None = field(default=None, repr=False)
    samples: int = 0  #: estimates of F that a stochastic method drew
    metrics: dict[str, float] = field(default_factory=dict)  #: the problem's own, at x
    #: Each metric, and the samples so far, at the points of `history`.
    histories: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    settings: dict[str, Any] = field(default_factory=dict, repr=False)  #: of the solve, by name
    labels: list[str] | None = field(default=None, repr=False)  #: the problem's, of x's entries
    #: For `auto`, the iterates that each kind of step gave. The last kind gave the last iterate.
    steps: dict[str, int] = field(default_factory=dict, repr=False)

    @classmethod
    def without_steps(cls, n: int, status: Status, message: str) -> "Result":
        """Of a solve that had no point to start from."""
        history = np.array([(0, 0, 0, 0.0, np.nan)], HISTORY)
        return cls(np.full(n, np.nan), status, message, np.nan, np.nan, 0, 0, 0, 0, 0.0, history)

    @property
    def converged(self) -> bool:
        """Whether the status is `converged`."""
        return self.status is Status.CONVERGED

    def _repr_html_(self) -> str:
        """For a notebook."""
        counts = ("iterations", "prox_calls", "operator_calls", "samples", "linear_solves")
        figures = {"gap": self.gap, "residual": self.residual, "seconds": self.seconds}
        lines = [("status", f"{self.status}: {self.message}"), ("x", written(self.x))]
        lines += [(name, f"{value:.6g}") for name, value in self.metrics.items()]
        lines += [(name, f"{value:.3g}") for name, value in figures.items() if not np.isnan(value)]
        lines += [(name, f"{count:,}") for name in counts if (count := getattr(self, name))]
        if self.steps:
            lines.append(("steps", ", ".join(f"{n:,} {name}" for name, n in self.steps.items())))
        cell = "<tr><th>{}</th><td style='text-align: left'>{}</td></tr>"
        return f"<table>{''.join(cell.format(*map(escape, line)) for line in lines)}</table>"
