"""States a model by its variables, conditions and players, and turns it into a `Problem`.

CasADi holds the formulas and differentiates them, and xarray keeps track of their labels.

- `model.py` is what a user calls, and `conditions.py` derives the optimality conditions.
- `expression.py` has the arrays of formulas, and `data.py` aligns a user's data with them.
- `dimensions.py` gives each dimension one order, and refuses a misnamed one.
- `problem.py` is the result, which evaluates the conditions and names the answer.
- `convexity.py` checks that no player's answer is a worst point or a saddle.
"""
