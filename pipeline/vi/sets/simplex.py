"""Simplices."""

from pipeline.vi.kernels import euclidean
from pipeline.vi.sets.domain import SizedDomain


class Simplex(SizedDomain):
    """{x ≥ 0 : Σ x_i = total}."""

    _kernels = (euclidean.simplex_step, euclidean.simplex_gap)

    def __init__(self, n: int, total: float = 1) -> None:
        super().__init__(n, "total", total)
        self.total = self.size
