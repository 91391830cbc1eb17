"""The smoothed entropy of Proposition 3.1(b): ω(x) = Σ (x_i + ε) ln(x_i + ε), ε = δ·total/n."""

import math

import numpy as np

from pipeline.vi.checks import Vector
from pipeline.vi.kernels import kernel
from pipeline.vi.kernels.reductions import block, extremes
from pipeline.vi.kernels.support import between, support

DELTA = 1e-16


@kernel
def prox(x: Vector, g: Vector, step: float, table: Vector, out: Vector) -> None:
    """z = max(c·(x + ε)·e^(−step·g) − ε, 0), with the c that puts z on the simplex.

    Coordinates reach exact zero and can come back. The clipped terms add up to less than δ·total,
    so c = total / Σ (x + ε)·e^(−step·g) to rounding. The support alone bounds c from above, which
    rules out most zero coordinates without an exponential.
    """
    for row in range(len(table)):
        at = block(table, row)
        xs, gs, z, total = x[at], g[at], out[at], table[row, 2]
        smoothing = DELTA * total / z.size
        low = extremes(gs)[0]
        z[:] = 0.0
        mass = 0.0
        old = support(xs, xs)
        for i in old:
            z[i] = (max(xs[i], 0.0) + smoothing) * math.exp(step * (low - gs[i]))
            mass += z[i]
        new = between(gs, low, low + max(math.log(total / mass) / step, 0.0))
        for i in new:
            if xs[i] == 0:
                z[i] = smoothing * math.exp(step * (low - gs[i]))
                mass += z[i]
        scale = total / mass
        for i in range(z.size):
            z[i] = max(scale * z[i] - smoothing, 0.0)


@kernel
def distance(x: Vector, z: Vector, table: Vector) -> float:
    """V(x, z), as a sum of non-negative terms, by their series where z_i is close to x_i."""
    total = 0.0
    for row in range(len(table)):
        at = block(table, row)
        xs, zs = x[at], z[at]
        smoothing = DELTA * table[row, 2] / xs.size
        for i in support(xs, zs):
            if xs[i] != zs[i]:
                old, new = max(xs[i], 0.0) + smoothing, max(zs[i], 0.0) + smoothing
                e = (zs[i] - xs[i]) / old
                if abs(e) < 1e-3:
                    total += old * e * e * (1 / 2 - e * (1 / 6 - e * (1 / 12 - e / 20)))
                else:
                    total += new * math.log(new / old) - (new - old)
    return total


@kernel
def gradient(x: Vector, table: Vector, out: Vector) -> None:
    """∇ω(x)."""
    for row in range(len(table)):
        at = block(table, row)
        xs, u = x[at], out[at]
        for i in range(xs.size):
            u[i] = 1 + np.log(max(xs[i], 0.0) + DELTA * table[row, 2] / xs.size)
