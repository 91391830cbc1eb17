"""A `Model` means what its algebra says. `scripts/benchmark model_law` runs this on more seeds."""

from collections import Counter

import numpy as np
import pytest
from benchmarks import random_expressions, random_models

from pipeline import solve


def test_random_expressions_have_xarrays_value_or_are_refused():
    verdicts = Counter(map(random_expressions.verdict, range(150)))
    assert set(verdicts) <= {"right", "refused"} and verdicts["right"] > 120


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_scipy_finds_no_better_reply_to_the_answers_of_random_games():
    # In the last three, a slope of mere rounding error lies beside a tie.
    verdicts = Counter(map(random_models.verdict, [*range(100), 1178, 1731, 2043]))
    assert set(verdicts) <= {"right", "refused", "budget"} and verdicts["right"] > 95


def test_scipy_does_find_a_better_reply_just_beside_an_answer():
    for seed in range(10):
        game = random_models.Game(seed)
        q = solve(game.model().problem()).x[: game.n]
        assert game.fault(q + np.where(q + 0.02 < game.upper, 0.02, -0.02))
