"""Equilibria of markets and games."""

import numpy as np

from pipeline.problems.classics.classic import Classic
from pipeline.problems.draws import fingerprinted, generator
from pipeline.vi.checks import Vector
from pipeline.vi.operators import Affine
from pipeline.vi.sets import Orthant


def mathiesen() -> Classic:
    """One activity makes a good from labour and capital. x is its level, then the three prices.

    No price is the numeraire, so only their ratios are determined, and the Jacobian is singular.
    """
    labour, capital, share_of_good = 1.0, 0.5, 0.75

    def operator(x: Vector) -> list[float]:
        level, price, wage, rent = x
        income = labour * wage + capital * rent
        good, leisure = share_of_good * income / price, (1 - share_of_good) * income / wage
        return [wage + rent - price, level - good, labour - level - leisure, capital - level]

    return Classic(
        operator,
        Orthant(4),
        "Mathiesen 1987",
        starts=[(1, 1, 1, 1), (2, 1, 5, 10), (100, 1, 15, 4)],
        published=[(1 / 2, 1 / 3, 2 / 3)],
        figures=lambda x: (x[0], x[2] / x[1], x[3] / x[1]),
    )


def five_firms() -> Classic:
    """A Cournot market. F is each firm's marginal cost less its marginal revenue."""
    unit_cost, beta = np.array([10, 8, 6, 4, 2]), np.array([1.2, 1.1, 1, 0.9, 0.8])
    capacity, demand, elasticity = 5, 5000, 1.1

    def operator(output: Vector) -> Vector:
        total = output.sum()
        revenue = (demand / total) ** (1 / elasticity) * (1 - output / total / elasticity)
        return unit_cost + (output / capacity) ** (1 / beta) - revenue

    return Classic(
        operator,
        Orthant(5),
        "Murphy, Sherali and Soyster 1982",
        starts=[np.full(5, 10), np.ones(5)],
        published=[(36.933, 41.818, 43.707, 42.659, 39.179)],
    )


def hansen_koopmans() -> Classic:
    """An invariant capital stock: ten activities, then two prices of capital and of resources."""
    discount, exponent, supply = 0.7, 0.2, 0.8
    activities = np.array(
        [  # capital used, capital left, resources used, and consumption goods made
            [2, 3.0, 1.5, 2.7, 1, 0.5, 1.0, 0.0, 0],
            [2, 3.0, 1.5, 2.7, 1, 1.5, 2.5, 0.0, 0],
            [2, 2.0, 1.5, 1.8, 1, 1.5, 0.0, 2.5, 0],
            [2, 2.0, 1.5, 1.8, 1, 0.5, 0.0, 1.0, 0],
            [2, 1.0, 1.5, 0.9, 1, 0.5, 0.0, 0.0, 2],
            [2, 1.0, 1.5, 0.9, 1, 1.5, 0.0, 0.0, 3],
            [2, 1.0, 4.0, 0.9, 1, 1.5, 0.0, 0.0, 0],
            [2, 0.5, 3.0, 0.4, 1, 0.5, 0.0, 0.0, 0],
            [2, 1.0, 1.5, 2.0, 1, 0.5, 0.0, 0.0, 0],
            [2, 0.5, 1.5, 1.5, 1, 1.5, 0.0, 0.0, 0],
        ]
    )
    used, left, resources, goods = np.hsplit(activities, [2, 4, 6])

    def operator(x: Vector) -> Vector:
        levels, capital_prices, rents = x[:10], x[10:12], x[12:]
        consumed = levels @ goods
        marginal_utility = goods @ (exponent * np.prod(consumed**exponent) / consumed)
        loss = (used - discount * left) @ capital_prices + resources @ rents - marginal_utility
        return np.concatenate([loss, levels @ (left - used), supply - levels @ resources])

    return Classic(
        operator,
        Orthant(14),
        "Hansen and Koopmans 1972",
        starts=[np.repeat([0.3, 0], [10, 4]), np.ones(14)],
    )


def transport() -> Classic:
    """Two canneries and three markets. x is the six shipments, then the price at each place.

    The shipments aren't unique. The published figure is their least cost.
    """
    supply, demand = np.array([350, 600]), np.array([325, 300, 275])
    freight = 0.09 * np.array([[2.5, 1.7, 1.8], [2.5, 1.8, 1.4]]).ravel()
    matrix = np.zeros((11, 11))
    for route, (cannery, market) in enumerate(np.ndindex(2, 3)):
        matrix[route, [6 + cannery, 8 + market]] = 1, -1
    return Classic(
        Affine(matrix - matrix.T, np.concatenate([freight, supply, -demand])),
        Orthant(11),
        "Dantzig 1963",
        published=[[153.675]],
        figures=lambda x: [freight @ x[:6]],
    )


def bimatrix(strategies: int = 15) -> Classic:
    """A game of random losses. Each half of a solution, scaled to sum 1, is a mixed strategy."""
    losses = generator(0).uniform(1, 10, (2, strategies, strategies))
    matrix = np.zeros((2 * strategies, 2 * strategies))
    matrix[:strategies, strategies:], matrix[strategies:, :strategies] = losses[0], losses[1].T
    source = "the form of Lemke and Howson 1964; seeded data"
    problem = Classic(Affine(matrix, np.full(len(matrix), -1)), Orthant(len(matrix)), source)
    return fingerprinted(problem, losses)
