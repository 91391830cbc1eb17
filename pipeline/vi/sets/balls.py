"""Balls around the origin."""

from pipeline.vi.kernels import euclidean
from pipeline.vi.sets.domain import SizedDomain


class L1Ball(SizedDomain):
    """{x : ‖x‖₁ ≤ radius}."""

    _kernels = (euclidean.l1_ball_step, euclidean.l1_ball_gap)

    def __init__(self, n: int, radius: float = 1) -> None:
        super().__init__(n, "radius", radius)
        self.radius = self.size


class Ball(SizedDomain):
    """{x : ‖x‖₂ ≤ radius}."""

    _kernels = (euclidean.ball_step, euclidean.ball_gap)

    def __init__(self, n: int, radius: float = 1) -> None:
        super().__init__(n, "radius", radius)
        self.radius = self.size
