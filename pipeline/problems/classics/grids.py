"""Differential equations with a free boundary, by finite differences."""

import numpy as np
import scipy.sparse as sp

from pipeline.problems.classics.classic import Classic
from pipeline.problems.classics.puzzles import MCPLIB
from pipeline.vi.checks import Vector
from pipeline.vi.operators import Affine
from pipeline.vi.sets import Box


def lubrication(cells: int = 100) -> Classic:
    """A cylinder rolls on an oil film. x is the film's offset, then the pressure at each node."""
    left, right, viscosity, speed = -3.0, 2.0, 2.832, 6.057
    width = (right - left) / cells
    nodes = np.linspace(left, right, cells + 1)
    midpoints = nodes + width / 2
    trapezoid = np.concatenate([[0.5], np.ones(cells - 1), [0.5]])
    # The surfaces deform by the integral of p'(s)·(s − t)·ln|s − t|, over central differences.
    offsets = np.subtract.outer(nodes, midpoints).T
    central = np.eye(cells + 1, k=1) - np.eye(cells + 1, k=-1)
    deformation = (trapezoid * offsets * np.log(np.abs(offsets))) @ central[:, 1:] / np.pi

    def operator(x: Vector) -> Vector:
        film = 1 + x[0] + midpoints**2 + deformation @ x[1:]
        pressure = np.concatenate([[0], x[1:], [0]])
        fluidity = np.exp(-viscosity * (pressure[:-1] + pressure[1:]) / 2)
        flux = speed * film - film**3 * fluidity * np.diff(pressure) / width
        load = 2 / np.pi * width * (trapezoid[1:] @ x[1:])
        return np.append(1 - load, np.diff(flux) / width)

    return Classic(
        operator,
        Box(np.append(-np.inf, np.zeros(cells)), np.inf),
        f"Kostreva 1984; ehl_kost in {MCPLIB}",
        starts=[np.append(1.6, 1 - np.abs(nodes[1:] + 1) / 2)],
    )


def american_put(n: int = 2000) -> Classic:
    """One implicit time step of Black and Scholes's equation. x is the option's value."""
    strike, highest_price, volatility, rate, step = 100, 400, 0.3, 0.05, 0.01
    node = np.arange(n)
    spread, drift = (volatility * node) ** 2 / 2, rate * node / 2
    down, up = spread - drift, spread + drift
    pricing = sp.diags_array([-down[1:], down + up + rate, -up[:-1]], offsets=(-1, 0, 1))
    exercise = np.maximum(strike - highest_price * node / n, 0)
    return Classic(
        Affine(sp.eye_array(n) + step * pricing, -exercise),
        Box(exercise, np.inf),
        "the textbook discretisation of an American put",
    )


def _membrane(side: int) -> tuple[sp.csr_array, float]:
    """The five-point stencil inside the unit square, and the spacing of its grid."""
    second_difference = 2 * sp.eye_array(side) - sp.eye_array(side, k=1) - sp.eye_array(side, k=-1)
    return sp.csr_array(sp.kronsum(second_difference, second_difference)), 1 / (side + 1)


def obstacle(side: int) -> Classic:
    """A loaded membrane between two wavy obstacles."""
    stencil, spacing = _membrane(side)
    across, along = (np.indices((side, side)).reshape(2, -1) + 1) * spacing
    shape = np.sin(9.2 * across) * np.sin(9.3 * along)
    load = np.full(shape.size, spacing**2)
    return Classic(Affine(stencil, -load), Box(shape**3, shape**2 + 0.2), f"obstacle in {MCPLIB}")


def bratu(side: int = 75, reaction: float = 6, ceiling: float = 4) -> Classic:
    """−Δv = reaction·exp v, under a ceiling."""
    stencil, spacing = _membrane(side)
    return Classic(
        lambda v: stencil @ v - reaction * spacing**2 * np.exp(v),
        Box(np.zeros(side**2), ceiling),
        "the obstacle Bratu problem",
    )
