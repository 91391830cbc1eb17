"""Products of sets."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pipeline.vi import checks
from pipeline.vi.checks import Vector
from pipeline.vi.sets.domain import Domain, Leaves


class Product(Domain):
    """The Cartesian product of sets: x is their points, one after the other."""

    def __init__(self, *domains: Domain) -> None:
        if not domains:
            raise ValueError("Product needs at least one domain")
        for domain in domains:
            if not isinstance(domain, Domain):
                raise TypeError(
                    f"Product takes domains, not {type(domain).__name__}; "
                    "unpack a list as Product(*domains)"
                )
        self.domains = domains
        self.starts = np.cumsum([0] + [domain.n for domain in domains]).tolist()
        self.n = self.starts.pop()
        self.bounded = all(domain.bounded for domain in domains)

    def split(self, x: ArrayLike) -> list[Vector]:
        """The blocks of x."""
        return np.split(checks.vector("x", x, self.n), self.starts[1:])

    def holds(self, x: Vector, tol: float) -> bool:
        if all(type(leaf).holds is Domain.holds for _, leaf in self._leaves):
            return super().holds(x, tol)
        return all(leaf.holds(x[at : at + leaf.n], tol) for at, leaf in self._leaves)

    def nearly_holds(self, x: Vector, tol: float) -> bool:
        blocks = self._leaves
        return self.holds(x, tol) or all(b.nearly_holds(x[at : at + b.n], tol) for at, b in blocks)

    def forget(self) -> None:
        for domain in self.domains:
            domain.forget()

    @cached_property
    def _leaves(self) -> Leaves:
        return self.leaves()

    def leaves(self, start: int = 0) -> Leaves:
        blocks = zip(self.starts, self.domains, strict=True)
        return [leaf for at, domain in blocks for leaf in domain.leaves(start + at)]

    def __repr__(self) -> str:
        more = f", … {len(self.domains)} in all" if len(self.domains) > 4 else ""
        return f"Product({', '.join(map(repr, self.domains[:4]))}{more})"
