"""States a model by its variables, conditions and players, and turns it into a `Problem`.

CasADi holds the formulas and differentiates them, and xarray keeps track of their labels.

- `model.py` is what a user calls, and `statement.py` records what it states.
- `expression.py` has the arrays of formulas, and `data.py` aligns a user's data with them.
- `dimensions.py` gives each dimension one order, and refuses a misnamed one.
- `kinks.py` gives each kink a symbol, and `intermediates.py` differentiates through those and
  through definitions.
- `conditions.py` derives the optimality conditions, and `problem.py` evaluates them.
- `review.py` checks that no player gains by a small move, with `ties.py` and `convexity.py`.
- `failures.py` says in the model's names why there is no solution.
"""
