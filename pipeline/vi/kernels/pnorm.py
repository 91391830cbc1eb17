"""The p-norm geometry (3.7): ω(x) = ½‖x‖_p², on simplices and ℓ1 balls.

With q = p/(p − 1), ∇ω is inverted by the gradient of ½‖·‖_q². Powers are taken of non-zero
coordinates only.
"""

import math

import numpy as np

from pipeline.vi.checks import Vector
from pipeline.vi.kernels import kernel
from pipeline.vi.kernels.reductions import block, dot, extremes, sum_of_magnitudes
from pipeline.vi.kernels.support import between, support

#: A Newton step below this, relative to the height, is the last, and is taken to first order.
CLOSE = 1e-9


@kernel
def exponent(n: int) -> float:
    """p = 1 + 1/ln n, capped at 2."""
    return 2.0 if n < 3 else 1 + 1 / math.log(n)


@kernel
def _power(base: float, a: float) -> float:
    """base^a for base ≥ 0, but not 0^0. Faster than `pow`, which rounds correctly."""
    return math.exp(a * math.log(base))


@kernel
def _norm_gradient(x: Vector, p: float, out: Vector) -> None:
    """out = ∇ ½‖x‖_p² = ‖x‖_p^(2−p)·sign(x)·|x|^(p−1)."""
    out[:] = 0.0
    nonzero = support(x, x)
    scale = power_sum = 0.0
    for i in nonzero:
        scale = max(scale, abs(x[i]))
    for i in nonzero:
        ratio = abs(x[i]) / scale
        power = _power(ratio, p - 1)
        power_sum += power * ratio
        out[i] = math.copysign(power, x[i])
    factor = scale * power_sum ** (2 / p - 1)
    for i in nonzero:
        out[i] *= factor


@kernel
def _onto_simplex(u: Vector, total: float, q: float, guess: float) -> None:
    """Replace u by ∇ ½‖max(u − τ, 0)‖_q², with the τ that makes it sum to `total`.

    The sum grows with the height t = max u − τ, which lies in (0, total]. Newton's method finds
    it, from τ = `guess`, inside a shrinking bracket and on the coordinates above τ alone.
    """
    top = extremes(u)[1]
    index, lowest = np.empty(0, np.int64), np.empty(0)
    below, above = 0.0, total
    height = top - guess if 0 < top - guess < total else total
    gathered = change = 0.0
    for _ in range(200):
        if height > gathered:
            index, gathered = between(u, top - height * (1 + CLOSE), top), height
            lowest = np.empty(index.size)
        s0 = s1 = s2 = 0.0  # Σ r^(q−2), Σ r^(q−1) and Σ r^q
        for k in range(index.size):
            r = 1 - (top - u[index[k]]) / height
            lowest[k] = _power(r, q - 2) if r > 0 else 0.0
            s0, s1, s2 = s0 + lowest[k], s1 + lowest[k] * r, s2 + lowest[k] * r * r
        factor = s2 ** (2 / q - 1)
        excess = height * s1 * factor - total
        below, above = (below, height) if excess > 0 else (height, above)
        change = excess / (factor * ((q - 1) * s0 - (q - 2) * s1 * s1 / s2))
        if not abs(change) > CLOSE * height:
            break
        if above - below <= 1e-15 * height:
            change = 0.0
            break
        height = height - change if below < height - change <= above else (below + above) / 2
    mass = 0.0
    for k in range(index.size):
        r, move = 1 - (top - u[index[k]]) / height, change / height
        if r > 0.1:
            lowest[k] *= r - (q - 1) * move
        else:
            lowest[k] = _power(r - move, q - 1) if r > move else 0.0
        mass += lowest[k]
    u[:] = 0.0
    for k in range(index.size):
        u[index[k]] = lowest[k] * (total / mass)


@kernel
def simplex_prox(x: Vector, g: Vector, step: float, table: Vector, out: Vector) -> None:
    """P_x(step·g) on simplices."""
    for row in range(len(table)):
        at = block(table, row)
        xs, gs, u, total = x[at], g[at], out[at], table[row, 2]
        p = exponent(u.size)
        _norm_gradient(xs, p, u)
        low = extremes(gs)[0]
        for i in range(u.size):
            u[i] -= step * (gs[i] - low)
        _onto_simplex(u, total, p / (p - 1), step * (low - dot(xs, gs) / total))


@kernel
def l1_ball_prox(x: Vector, g: Vector, step: float, table: Vector, out: Vector) -> None:
    """P_x(step·g) on ℓ1 balls: the free minimiser if it is inside, else a simplex problem."""
    for row in range(len(table)):
        at = block(table, row)
        z, radius = out[at], table[row, 2]
        p = exponent(z.size)
        _norm_gradient(x[at], p, z)
        u = z - step * g[at]
        _norm_gradient(u, p / (p - 1), z)
        if sum_of_magnitudes(z) > radius:
            for i in range(z.size):
                z[i] = abs(u[i])
            _onto_simplex(z, radius, p / (p - 1), 0.0)
            for i in range(z.size):
                z[i] = math.copysign(z[i], u[i]) + 0.0


@kernel
def _remainder(e: float, a: float) -> float:
    """(1 + e)^a − 1 − a·e, by its series where that would cancel."""
    if abs(e) >= 0.03:
        return _power(max(1 + e, 0.0), a) - 1 - a * e
    series = 1.0
    for k in range(9, 2, -1):
        series = 1 + (a - k + 1) * (1 / k) * e * series
    return a * (a - 1) / 2 * e * e * series


@kernel
def distance(x: Vector, z: Vector, table: Vector) -> float:
    """V(x, z), as a sum of non-negative terms.

    ω is the convex function ½s^(2/p) of s = Σ|x_i|^p, so V is the Bregman distance of that outer
    function plus its slope times the Bregman distances of the |x_i|^p.
    """
    total = 0.0
    for row in range(len(table)):
        at = block(table, row)
        xs, zs = x[at], z[at]
        p = exponent(xs.size)
        s = linear = inner = 0.0
        for i in support(xs, zs):
            slope = math.copysign(_power(abs(xs[i]), p - 1), xs[i])
            change, power = zs[i] - xs[i], slope * xs[i]
            s += power
            linear += p * slope * change
            if abs(change) < 0.5 * abs(xs[i]):
                inner += power * _remainder(change / xs[i], p)
            else:
                inner += _power(abs(zs[i]), p) - power - p * slope * change
        if s <= 1e-100 * inner:
            total += inner ** (2 / p) / 2
        else:
            total += s ** (2 / p) * (_remainder((linear + inner) / s, 2 / p) / 2 + inner / (p * s))
    return total


@kernel
def gradient(x: Vector, table: Vector, out: Vector) -> None:
    """∇ω(x)."""
    for row in range(len(table)):
        at = block(table, row)
        _norm_gradient(x[at], exponent(x[at].size), out[at])
