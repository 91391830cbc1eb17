"""Whether a point is an answer, and if not, why. docs/accuracy.md states the rule for users.

- `backward_error.py` is the rule: each equation and each row is held against its own terms.
- `false_zeros.py` refuses a point that meets it only because a variable has run far off.
- `measuring.py` applies both to a point, and tries exact zeros in place of its tiny entries.
- `tolerances.py` applies `tol`, `rtol` and the default to the iterates; `stopping.py` has the error
  that `tol` bounds, and `settling.py` says when the default takes six digits for its ten.
- `verdict.py` gives the status and the message, with the help of `diagnosis.py` and
  `infeasibility.py`.
"""
