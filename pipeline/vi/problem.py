"""A variational inequality: find x in X with ⟨F(x), z − x⟩ ≥ 0 for all z in X."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from pipeline.vi import checks
from pipeline.vi.checks import Vector
from pipeline.vi.metrics import DISTANCE, RESERVED, Metric, checked_metrics
from pipeline.vi.operators import AffineOperator, Evaluator, as_matrix
from pipeline.vi.result import Result
from pipeline.vi.sampling import ColumnSampler, Sampler
from pipeline.vi.sets import Domain, Polyhedron
from pipeline.vi.setups import MismatchError, Setup

#: How far outside the domain a given point may lie, relative to its largest entry. This admits
#: float32 input and other solvers' answers.
ROUNDING = 1e-6


def _pattern(sparsity: Any, n: int) -> sp.csr_array:
    """Check the argument `sparsity`, and return it as a boolean matrix."""
    matrix = as_matrix("sparsity", sparsity)
    if matrix.shape != (n, n):
        raise ValueError(
            f"sparsity must have shape {(n, n)}, with a nonzero at [i, j] where F[i] depends on "
            f"x[j], not shape {matrix.shape}"
        )
    return sp.csr_array(matrix != 0)


class Derivatives(NamedTuple):
    """What the user gave of F's derivatives.

    These aren't attributes of `Problem`, as a subclass may mean something else by their names.
    """

    jacobian: Callable[[Vector], Any] | None = None
    sparsity: sp.csr_array | None = None


class Quantity(NamedTuple):
    """A named figure that is derived from an answer, such as a game's value."""

    values: Any  #: a number, or an array with an axis for each of `labels`
    labels: Mapping[str, Sequence[Any]] = MappingProxyType({})  #: along each named dimension


class Review(NamedTuple):
    """What a problem says of a solution of its VI."""

    objection: str = ""  #: why that doesn't solve the model behind the VI
    #: A problem of the same size, whose solution is a start from which to solve again.
    detour: "Problem | None" = None
    caveat: str = ""  #: what to add to the message of an answer that stands


class Problem:
    """A variational inequality: find x in the domain with ⟨F(x), z − x⟩ ≥ 0 for all z in it.

    Args:
        operator: F, as an `Affine` or any function `x -> F(x)`. A function may change its argument,
            and may return the same buffer each time. Where the model means nothing, as at a
            negative consumption, let it return NaN: `auto` and `adaptive` then shorten their steps.
        domain: The set that x must lie in, such as `Simplex(n)`.
        lipschitz: A constant L with ‖F(x) − F(y)‖₂ ≤ L‖x − y‖₂^ν, which is then valid in every
            setup. Only methods with fixed steps and `Guarantee` need it. For an `Affine` with ν = 1
            it is computed if it isn't given.
        nu: The Hölder exponent ν in that inequality, in (0, 1].
        x0: The start, in place of the domain's centre. It may lie outside the domain by 1e-6 of its
            largest entry, and is then projected. If F has poles, give a start at which the model
            holds, as `auto` looks for a solution on that side of them.
        name: A name for the problem, which results keep in their `settings`.
        labels: A name for each entry of x, for messages and `Result.by_label`.
        jacobian: A function `x -> J`, where J is a dense or sparse matrix with the slope of F[i] in
            x[j] at [i, j]. Without it, `auto` takes finite differences, which count as operator
            calls and stay in the domain. If J disagrees with F, there is a warning and differences
            take over. An `Affine` needs none.
        sparsity: A matrix with a nonzero at [i, j] where F[i] depends on x[j], which makes finite
            differences cheaper. Without it, `auto` searches for such a pattern if there are over
            200 unknowns. Neither this nor `jacobian` can cause a wrong answer, as F alone scores a
            point.
        solution: A known solution. It adds the metric "distance", the Euclidean distance from it.
        metrics: Functions `x -> float` by name, which are evaluated at each point of the history
            with the clock paused. One that raises is NaN there, and the result's message says why.
        sample: A function `(x, rng) -> estimate` that gives an unbiased estimate of F(x), for
            stochastic methods. An `Affine` has one already, which reads one column of A.
        terms: The number of terms, if F is a finite sum of which a sample evaluates one term. Each
            call of F then counts as that many samples too.

    Raises:
        TypeError: `operator`, `jacobian`, `sample` or a metric isn't a function, `domain` isn't a
            domain, or a number or an array has the wrong type.
        ValueError: A size doesn't match the domain's, a number is out of range or not finite, `x0`
            is outside the domain, or a metric has a reserved name such as "error".

    Example:
        >>> import numpy as np
        >>> from pipeline import Box, Problem, solve
        >>> cost = np.array([10.0, 20, 30])  # of three firms, which sell at 100 − (total output)
        >>> firms = Problem(lambda q: cost - (100 - q.sum()) + q, Box(0, [20, 50, 50]))
        >>> print(solve(firms).x.round(2))
        [20.   23.33 13.33]
        >>> firms.gap([20, 20, 20])
        200.0
    """

    #: Identifies the random draws behind a generated problem.
    fingerprint = ""
    #: A solution, where a family knows one.
    solution: Vector | None = None
    metrics: Mapping[str, Metric] = MappingProxyType({})
    sample: Sampler | None = None
    #: Whether `named_quantities` hold all of x, so that a report need show only those.
    names_all_of_x = False
    _derivatives = Derivatives()
    _finite_sum_terms = 0
    _has_one_solution = True  # if there are more, the distance from `solution` would mislead

    def __init__(
        self,
        operator: Callable[[Vector], ArrayLike],
        domain: Domain,
        *,
        lipschitz: float | None = None,
        nu: float = 1.0,
        x0: ArrayLike | None = None,
        name: str = "",
        labels: Sequence[str] | None = None,
        jacobian: Callable[[Vector], Any] | None = None,
        sparsity: Any = None,
        solution: ArrayLike | None = None,
        metrics: Mapping[str, Metric] | None = None,
        sample: Sampler | None = None,
        terms: int | None = None,
    ) -> None:
        if not callable(operator):
            raise TypeError(
                f"operator must be a function x -> F(x), not {type(operator).__name__}; "
                "wrap a matrix as Affine(A, b)"
            )
        if not isinstance(domain, Domain):
            raise TypeError(f"domain must be a domain such as Simplex(n), not {domain!r}")
        if isinstance(operator, AffineOperator) and operator.n != domain.n:
            raise ValueError(
                f"the operator has dimension {operator.n} but the domain {domain} has {domain.n}"
            )
        if labels is not None and len(labels) != domain.n:
            raise ValueError(f"labels must have {domain.n} entries, not {len(labels)}")
        if not (jacobian is None or callable(jacobian)):
            raise TypeError(
                f"jacobian must be a function x -> matrix, not {type(jacobian).__name__}; "
                "if it is constant, give the operator as Affine(A, b)"
            )
        pattern = None if sparsity is None else _pattern(sparsity, domain.n)
        self._derivatives = Derivatives(jacobian, pattern)
        self.operator = operator
        self.domain = domain
        self.n = domain.n
        self.lipschitz = None if lipschitz is None else checks.number("lipschitz", lipschitz)
        self.nu = checks.number("nu", nu, 0, 1, closed=True)
        self.x0 = None if x0 is None else self.start(x0)
        self.name = name
        self.labels = None if labels is None else [str(label) for label in labels]
        if not (sample is None or callable(sample)):
            raise TypeError(
                f"sample must be a function (x, rng) -> F̂(x), not {type(sample).__name__}"
            )
        # Set only where they are needed, as a subclass may mean something else by these names.
        if solution is not None:
            self.solution = checks.vector("solution", solution, self.n).copy()
        if metrics is not None:
            self.metrics = checked_metrics(metrics)
        if sample is not None:
            self.sample = sample
        elif isinstance(operator, AffineOperator) and self.sample is None:
            self.sample = ColumnSampler(operator)
        if terms is not None:
            self._finite_sum_terms = checks.whole("terms", terms)

    def gap(self, x: Any) -> float:
        """Return the gap of a point, which is zero exactly at a solution.

        The gap is the maximum of ⟨F(x), x − z⟩ over all z in the domain, (3.15) in Dang and Lan.

        Args:
            x: A vector from any solver, or a `Result`.

        Returns:
            The gap. It is NaN on an unbounded domain or a `Polyhedron`, and infinite if x is
            outside the domain by over 1e-6 of its largest entry.

        Raises:
            ValueError: x has the wrong length, or x or F(x) isn't finite.
        """
        point = self.point(x)
        if not self.domain.bounded:
            return math.nan
        if not self.domain.holds(point, ROUNDING):
            return math.inf
        return self.domain.gap(point, self.value(point))

    def residual(self, x: Any) -> float:
        """Return the natural residual of a point, which is zero exactly at a solution.

        Args:
            x: A vector from any solver, or a `Result`.

        Returns:
            ‖x − Π(x − F(x))‖₂, where Π projects on the domain. On a `Polyhedron` it is the residual
            of the KKT system, with a result's own multipliers, or for a vector with those of the
            projection of x − F(x).

        Raises:
            ValueError: x has the wrong length, or x or F(x) isn't finite.
        """
        point, y = self.point(x), x.multipliers if isinstance(x, Result) else None
        value, squares = self.value(point), 0.0
        if y is None:
            return self.domain.residual(point, value)
        for start, leaf in self.domain.leaves():
            own = point[start : start + leaf.n], value[start : start + leaf.n]
            if isinstance(leaf, Polyhedron):
                part, y = np.split(y, [leaf.lb.size])
                squares += leaf.own_residual(*own, part) ** 2
            else:
                squares += leaf.residual(*own) ** 2
        return math.sqrt(squares)

    def point(self, x: Any) -> Vector:
        """Return x as a checked vector. x may be a `Result`."""
        return checks.vector("x", x.x if isinstance(x, Result) else x, self.n)

    def value(self, x: Vector) -> Vector:
        """F(x), which must be finite."""
        return checks.finite("F(x)", self.evaluator()(x))

    def start(self, x0: ArrayLike | None = None) -> Vector:
        """A new, feasible starting vector: `x0`, else the problem's own, else the centre."""
        if x0 is None:
            return self.domain.center() if self.x0 is None else self.x0.copy()
        point = checks.vector("x0", x0, self.n)
        if not self.domain.nearly_holds(point, ROUNDING):
            raise ValueError(f"x0 must lie in {self.domain}; domain.project(x0) gives such a point")
        return self.domain.project(point) if self.domain.has_projection else point.copy()

    def steps_without_projection(self, oracle: Any) -> Iterator[Vector]:
        """Return the iterates of `auto` on a domain without a projection. A subclass gives them."""
        raise MismatchError(self.domain.without_projection)

    def evaluator(self) -> Evaluator:
        """Return F for one solve. A function gets a copy of x, and its result is checked."""
        operator, shape = self.operator, (self.n,)
        if isinstance(operator, AffineOperator):
            return operator.evaluator()

        def evaluate(x: Vector) -> Vector:
            value = checks.real_array("the operator's result", operator(x.copy()))
            if value.shape != shape:
                raise ValueError(f"the operator must return shape {shape}, not {value.shape}")
            return value.copy()

        return evaluate

    def lipschitz_in(self, setup: Setup) -> float:
        """Return the Lipschitz constant as it was given, or else computed in the setup's norms."""
        if self.lipschitz is not None:
            return self.lipschitz
        if isinstance(self.operator, AffineOperator) and self.nu == 1:
            # Any positive number is a Lipschitz constant of a constant operator.
            return self.operator.lipschitz(setup.norm_blocks()) or 1.0
        raise ValueError(
            "the Lipschitz constant L is missing: give Problem(..., lipschitz=L), "
            "or use a method that needs none, such as auto or neg_ls"
        )

    def has_lipschitz(self) -> bool:
        """Whether `lipschitz_in` has an L: the given one, or that of an affine F with ν = 1."""
        is_computable = isinstance(self.operator, AffineOperator) and self.nu == 1
        return self.lipschitz is not None or is_computable

    def given_sampler(self) -> Sampler:
        """Return `sample`, or raise `MismatchError` if the problem has none."""
        if not callable(self.sample):
            raise MismatchError(
                "a stochastic method needs estimates of F: give Problem(..., sample=(x, rng) -> "
                "estimate)"
            )
        return self.sample

    def given_terms(self) -> int:
        """The number of terms, if F was given as a finite sum, or else 0."""
        return self._finite_sum_terms

    def given_metrics(self) -> dict[str, Metric]:
        """Return `metrics`, with the distance from `solution` if that is the only solution."""
        found: dict[str, Metric] = {}
        if self._has_one_solution and isinstance(self.solution, np.ndarray | list):
            solution = self.solution
            found[DISTANCE] = lambda x: np.linalg.norm(x - solution)
        given = self.metrics.items() if isinstance(self.metrics, Mapping) else ()
        return found | {name: f for name, f in given if callable(f) and name not in RESERVED}

    def named_quantities(self, result: Result) -> dict[str, Quantity]:
        """Return the figures that a study of scenarios stores, beside x and the metrics."""
        return {}

    def auxiliary_count(self) -> int:
        """The number of last entries of x that only serve to state the problem.

        They are no part of the answer, needn't be unique, and may be left out of a start.
        """
        return 0

    def objection(self, x: Vector) -> str:
        """Say why this solution of the VI doesn't solve the model behind it, or return ""."""
        return ""

    def review_answer(self, x: Vector) -> Review:
        """Review this solution of the VI. By default that is the `objection` alone."""
        return Review(self.objection(x))

    def explain_direction(self, direction: Vector, is_proved: bool) -> tuple[str, str] | None:
        """Say in the model's own terms what a direction without end means, and what to do.

        If `is_proved`, it is a certificate that there is no solution. Otherwise the iterates of a
        failed solve ran away along it. None leaves the wording to the solver.
        """
        return None

    def given_derivatives(self) -> Derivatives:
        """Return the `jacobian` and `sparsity` that were given to the constructor."""
        return self._derivatives

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name or 'without a name'} on {self.domain}>"
