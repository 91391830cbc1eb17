"""Where a solve's Jacobians come from, and what a Newton iteration with them costs."""

import warnings
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pipeline.vi import checks
from pipeline.vi.algebra import linear
from pipeline.vi.algebra.linear import Cost
from pipeline.vi.auto.jacobians.differences import Differences
from pipeline.vi.checks import Vector
from pipeline.vi.kernels.support import Indices
from pipeline.vi.layout import Layout
from pipeline.vi.operators import AffineOperator, Matrix
from pipeline.vi.oracle import NotFiniteError, Oracle


class Settings:
    #: A user's Jacobian is compared with differences over these relative lengths. Curvature can
    #: spoil the long one and rounding the short one, but a wrong Jacobian fails both.
    checking_steps = (1e-6, 1e-3)
    #: A comparison fails if the Jacobian misses by over this share of an equation's change.
    disagreement = 0.05
    #: A miss below this share of the equation's terms is taken for rounding error.
    rounding = 1e-13
    #: A factorisation's cost is estimated again when the entries have changed by this share.
    more_entries = 0.2


class Jacobians:
    """F's Jacobians: from an affine operator, the problem's `jacobian`, or else differences."""

    def __init__(self, oracle: Oracle, layout: Layout) -> None:
        self.oracle, self.layout = oracle, layout
        problem = oracle.problem
        self.affine = problem.operator if isinstance(problem.operator, AffineOperator) else None
        jacobian, self._sparsity = problem.given_derivatives()
        self.given = None if self.affine else jacobian
        self._sample: Matrix = None  # the latest of the user's Jacobians
        self.from_diagonal = False  #: the present attempt's argument to `equilibrate`
        self._pattern_is_open = self._sparsity is None and layout.n > linear.SMALL
        # The number of entries when the cost was last estimated, and that cost for the whole
        # matrix.
        self._estimate = 0, Cost(0, 0)

    @cached_property
    def differences(self) -> Differences:
        differences = Differences(self.oracle.trial, self.layout)
        differences.use(self._sparsity)
        return differences

    @property
    def by_differences(self) -> bool:
        return self.affine is None and self.given is None

    @property
    def needs_detection(self) -> bool:
        """Whether looking for a pattern might make differences cheaper."""
        return self.by_differences and self._pattern_is_open

    def detect(self, x: Vector) -> None:
        """Search for the Jacobian's sparsity pattern near x."""
        self._pattern_is_open = False
        self.differences.detect(x)

    def use_short_steps(self, are_short: bool) -> None:
        """From now on, take differences over steps that suit variables with a large offset."""
        if self.by_differences:
            self.differences.are_short = are_short

    def begin_attempt(self) -> None:
        """Forget what held near the last attempt, as a new one may start far from there."""
        if self.by_differences:
            self.differences.forget()

    def at(self, x: Vector, Fx: Vector, index: Indices) -> Matrix:
        """The rows and columns `index` of the Jacobian at x, dense or CSR."""
        if self.affine:
            return self.affine.submatrix(index, keep_sparse=True)
        if self.given is None:
            self.oracle.jacobian_calls += 1
            return self.differences.at(x, Fx, index)
        matrix = self._call(x)[index][:, index]
        if not np.isfinite(matrix.data if sp.issparse(matrix) else matrix).all():
            raise NotFiniteError
        return matrix

    def calls(self, size: int) -> int:
        """The operator calls that so many columns take."""
        return self.differences.calls(size) if self.by_differences else 0

    def advice(self) -> str:
        """What the user could give to make Jacobians cheap, if they aren't."""
        if (calls := self.calls(self.n)) <= linear.SMALL:
            return ""
        advice = "give jacobian=, or Affine(A, b) if F is affine"
        if self.entries is None:
            advice += ", or sparsity= if each entry of F depends on few variables"
        return f"as a Jacobian takes {calls:,} calls of F, {advice}"

    def least_cost(self, size: int) -> Cost:
        """A lower bound on `cost` that takes no time to find."""
        dense = linear.dense_cost(size)
        if (entries := self.entries) is None:
            return dense
        return min(dense, linear.sparse_cost(entries * size / self.n))

    def cost(self, size: int) -> Cost:
        """Estimate the cost of factorising `size` rows and columns of the Jacobian."""
        dense = linear.dense_cost(size)
        if size <= linear.SMALL or (entries := self.entries) is None:
            return dense
        if abs(entries - self._estimate[0]) > Settings.more_entries * self._estimate[0]:
            self._estimate = entries, linear.estimated_cost(self.structure())
        work, memory = self._estimate[1]
        return min(dense, Cost(work * size / self.n, memory * size / self.n))

    @property
    def n(self) -> int:
        return self.layout.n

    @property
    def entries(self) -> int | None:
        """The number of the Jacobian's entries if it is known to be sparse, and otherwise None."""
        if self.affine:
            return self.affine.sparse_entries
        return getattr(self.structure(), "nnz", None)

    def structure(self) -> Matrix:
        """A matrix with the Jacobian's pattern, if that is known."""
        if self.affine:
            return self.affine.submatrix(np.arange(self.n), keep_sparse=True)
        return self.differences.pattern if self.given is None else self._sample

    def _call(self, x: Vector) -> Matrix:
        assert self.given is not None
        self.oracle.check_deadline()
        self.oracle.jacobian_calls += 1
        try:
            value = self.given(x.copy())
        except (ArithmeticError, ValueError) as error:
            if self._sample is None and isinstance(error, ValueError):
                raise  # the function has never worked, so this is the user's error
            raise NotFiniteError from error
        if sp.issparse(value):
            matrix = sp.csr_array(value)
            matrix.data = checks.real_array("the jacobian's result", matrix.data)
        else:
            matrix = checks.real_array("the jacobian's result", value)
            matrix = matrix.reshape(1, 1) if matrix.size == self.n == 1 else matrix
        if matrix.shape != (self.n, self.n):
            raise ValueError(
                f"jacobian must return a matrix of shape {(self.n, self.n)}, with the slope of "
                f"F[i] in x[j] at [i, j], not one of shape {matrix.shape}"
            )
        self._sample = matrix
        return matrix

    def verify(self, x: Vector) -> None:
        """Compare the user's Jacobian with F, and go on with differences if they disagree.

        The comparison is made a little off x, since x is often at a kink, or at a zero of both.
        """
        if self.given is None:
            return
        try:
            row = self._disagreeing_row(x)
        except NotFiniteError:
            return
        if row is not None:
            note = (
                f"jacobian disagrees with the slope of F[{row}], so differences were used instead. "
                "Its entry [i, j] must be the slope of F[i] in x[j]"
            )
            self.given = None
            self.oracle.notes.append(note)
            warnings.warn(note, RuntimeWarning, stacklevel=2)

    def _disagreeing_row(self, x: Vector) -> int | None:
        """A row in which the user's Jacobian disagrees with differences near x, or None."""
        layout, rng = self.layout, np.random.default_rng(0)
        sizes = np.where(x == 0, np.abs(x).max() or 1.0, np.abs(x))
        point = layout.restored(x + layout.inward(x, sizes * rng.uniform(0.01, 0.1, x.size)))
        matrix, value = self._call(point), self.oracle.trial(point)
        if getattr(self.given, "needs_no_check", False):
            return None  # the call has still shown how sparse the Jacobian is
        slopes, direction = abs(matrix), sizes * rng.uniform(0.1, 1, x.size)
        direction *= rng.choice([-1, 1], x.size)
        noise = Settings.rounding * (np.abs(value) + slopes @ np.abs(point))
        wrong = np.ones(x.size, bool)
        for length in Settings.checking_steps:
            move = layout.restored(point + layout.inward(point, length * direction)) - point
            change = self.oracle.trial(layout.restored(point + move)) - value
            expected = np.sqrt((slopes * slopes) @ move**2)  # of a sum with random signs
            allowed = Settings.disagreement * (expected + abs(change)) + noise
            wrong &= np.abs(change - matrix @ move) > allowed
            if not wrong.any():
                return None
        return int(wrong.argmax())
