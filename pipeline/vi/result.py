"""What a solve returns."""

from collections import Counter
from collections.abc import Iterable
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

#: The attributes of a result that add up, if it took several attempts.
WORK = ("iterations", "prox_calls", "operator_calls", "linear_solves", "jacobian_calls", "seconds")

#: The words by which a converged result's message says that `tol` is too loose for its problem.
LOOSE = "but the start nearly passes that tol"
FEW_DIGITS = "but x has fewer than two right digits"
#: How a solve was executed: step by step in Python, in the compiled loop, or with its products
#: shared with other runs of a sweep. The answer is the same, and the seconds aren't.
PYTHON, COMPILED, SHARED = "python", "compiled", "shared"
MOST_WRITTEN = 10  #: the most entries of a vector that a message shows


class Status(StrEnum):
    """How a solve ended.

    Each member equals its name in lower case, so `result.status == "converged"` works.

    Attributes:
        CONVERGED: x is feasible and meets the tolerances. Only then is x an answer.
        BUDGET: `max_prox_calls`, `max_iterations`, `max_operator_calls` or the method's own horizon
            ran out.
        TIMEOUT: `time_limit` passed.
        STALLED: The step shrank to nothing, or about a hundred iterates in a row were equal. Or x
            solves the VI of a `Model`, but a player gains by a small move.
        DIVERGED: F or the method returned NaN or infinity, or an entry of x passed ±1e100.
        INFEASIBLE: A verified certificate shows that there is no solution. Any method can find that
            a `Polyhedron` is empty. `auto` and `adaptive` can also find that an `Affine` problem
            has no solution.

    Example:
        >>> from pipeline import Affine, Orthant, Problem, Status, solve
        >>> result = solve(Problem(Affine([[0.0]], [-1.0]), Orthant(1)))  # F(x) = −1 on x ≥ 0
        >>> result.status is Status.INFEASIBLE
        True
    """

    CONVERGED = "converged"
    BUDGET = "budget"
    TIMEOUT = "timeout"
    STALLED = "stalled"
    DIVERGED = "diverged"
    INFEASIBLE = "infeasible"


def written(x: Vector) -> str:
    """Format a vector for a message, with at most `MOST_WRITTEN` entries."""
    entries = [f"{entry + 0.0:.6g}" for entry in x[:MOST_WRITTEN]]
    return f"({', '.join(entries)}{', …' if x.size > MOST_WRITTEN else ''})"


def distinct(labels: Iterable[str]) -> list[str]:
    """Make labels unique by numbering the repeats, as in "rock", "rock (2)"."""
    counts, found = Counter[str](), dict[str, None]()
    for label in labels:
        name = label
        while name in found:
            counts[label] += 1
            name = f"{label} ({counts[label] + 1})"
        found[name] = None
    return list(found)


@dataclass(eq=False)
class Result:
    """What a solve returns: the answer, how good it is, and what it cost.

    Attributes:
        x: The answer, if the status is `converged`. Otherwise the last iterate, or the best one for
            `auto`, `adaptive` and a method declared with `returns_best`. It is NaN if the domain is
            empty.
        status: How the solve ended, as a `Status`.
        message: The accuracy that was reached. After a failure it also says what was seen, such as
            two points that show that F isn't monotone, and what to try.
        gap: The maximum of ⟨F(x), x − z⟩ over the domain. It is NaN on an unbounded domain or a
            `Polyhedron`, and infinite if x is outside the domain.
        residual: The natural residual ‖x − Π(x − F(x))‖₂. On a `Polyhedron` it is the residual of
            the KKT system.
        iterations: The number of iterates after the start.
        prox_calls: The prox steps and projections that the method took. Those taken only to score
            an iterate don't count.
        operator_calls: The values of F that the method asked for, including those for finite
            differences.
        linear_solves: The linear systems that the second-order steps of `auto` solved.
        seconds: The method's own time, without compiling kernels, scoring iterates or taking
            metrics.
        history: A structured array with the fields `iterations`, `prox_calls`, `operator_calls`,
            `seconds` and `error`, which is the quantity that `tol` bounds. It has a row for the
            start, the first 40 iterates, then iterates 5 % apart, and the returned point.
        jacobian_calls: The calls of the problem's `jacobian`, and the Jacobians taken by finite
            differences.
        multipliers: The multiplier y of each row of the domain's polyhedra, or None if it has none.
            x solves the VI of F + Aᵀy within the bounds. A multiplier is positive where `ub` binds,
            and negative where `lb` does.
        samples: The estimates of F that the method drew. If F is a finite sum, each operator call
            counts as `terms` samples too.
        metrics: The value at x of each of the problem's metrics, by name.
        histories: Each metric, and the count "samples", at the rows of `history`.
        settings: The problem's name, and the method, setup, parameters and limits of the solve.
        labels: The problem's names for the entries of x, or None.
        steps: For `auto`, the number of iterates that each kind of step gave. The last kind in it
            gave the last iterate.
        execution: "compiled" if compiled code took any iterations, or else "python". Compare
            `seconds` only between results of the same kind.
        row_names: The names of the rows that `multipliers` belong to, or None if no polyhedron has
            names.
        terms: The number of terms of F if the problem is a finite sum, or else 0.
        path: The start and the first iterates, as rows. Only a sweep keeps them, for a figure, so
            `solve` leaves this None.
        auxiliary: The number of last entries of x that only serve to state the problem, as those
            for a `Model`'s kinks do. `stated` and `by_label` leave them out.

    Example:
        >>> from pipeline import Affine, Orthant, Problem, solve
        >>> F = Affine([[2, 1], [1, 2]], [-4, 1])
        >>> result = solve(Problem(F, Orthant(2), labels=["coal", "gas"]))
        >>> result.converged
        True
        >>> {label: round(value, 6) for label, value in result.by_label().items()}
        {'coal': 2.0, 'gas': 0.0}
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
    jacobian_calls: int = 0
    multipliers: Vector | None = field(default=None, repr=False)
    samples: int = 0
    metrics: dict[str, float] = field(default_factory=dict)
    histories: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    settings: dict[str, Any] = field(default_factory=dict, repr=False)
    labels: list[str] | None = field(default=None, repr=False)
    steps: dict[str, int] = field(default_factory=dict, repr=False)
    execution: str = field(default=PYTHON, repr=False)
    row_names: list[str] | None = field(default=None, repr=False)
    terms: int = field(default=0, repr=False)
    path: np.ndarray | None = field(default=None, repr=False)
    auxiliary: int = field(default=0, repr=False)

    @classmethod
    def without_steps(cls, n: int, status: Status, message: str) -> "Result":
        """The result of a solve that had no point to start from. Its x is NaN."""
        history = np.array([(0, 0, 0, 0.0, np.nan)], HISTORY)
        return cls(np.full(n, np.nan), status, message, np.nan, np.nan, 0, 0, 0, 0, 0.0, history)

    @property
    def converged(self) -> bool:
        """Whether the status is `converged`."""
        return self.status is Status.CONVERGED

    @property
    def stated(self) -> Vector:
        """x without its `auxiliary` entries."""
        return self.x[: self.x.size - self.auxiliary]

    def by_label(self) -> dict[str, float]:
        """Return the entries of x by their labels.

        A label that is repeated, as two players' strategies may be, gets a number: "rock (2)".

        Returns:
            A dict from each label to its entry. Without labels the keys are "0", "1" and so on.
        """
        labels = self.labels or [str(k) for k in range(self.x.size)]
        return dict(zip(distinct(labels), self.stated.tolist(), strict=False))

    def _repr_html_(self) -> str:
        """The table that a notebook shows for a result."""
        counts = ("iterations", "prox_calls", "operator_calls", "samples", "linear_solves")
        figures = {"gap": self.gap, "residual": self.residual, "seconds": self.seconds}
        lines = [("status", f"{self.status}: {self.message}")]
        if self.labels and self.stated.size <= MOST_WRITTEN:
            lines += [(label, f"{value + 0.0:.6g}") for label, value in self.by_label().items()]
        else:
            lines.append(("x", written(self.stated)))
        lines += [(name, f"{value:.6g}") for name, value in self.metrics.items()]
        lines += [(name, f"{value:.3g}") for name, value in figures.items() if not np.isnan(value)]
        lines += [(name, f"{count:,}") for name in counts if (count := getattr(self, name))]
        if self.steps:
            lines.append(("steps", ", ".join(f"{n:,} {name}" for name, n in self.steps.items())))
        cell = "<tr><th>{}</th><td style='text-align: left'>{}</td></tr>"
        return f"<table>{''.join(cell.format(*map(escape, line)) for line in lines)}</table>"
