"""The default method. Begin with `policy.py`, which says which step runs when, and why.

The second-order steps share the signature `step(work, x)`, and yield points:

- `active_set.py`, for an affine F whose solution has few free variables;
- `semismooth.py`, Newton's method on the natural residual;
- `interior_point.py`, which needs no guess of the active set;
- `proximal_newton.py`, for a domain that is known only by its prox map.

`work` is the `Workspace` of `workspace.py`. It has the Jacobians of `jacobians/`, and the
`WorkBudget` of `budget.py`, which says when a step is worth its cost. `candidates.py` scores the
steps' points, `starts.py` draws new starts, `circling.py` tells when to restart, and `poles.py`
finds poles of F. A file's heuristic constants are its `Settings`.
"""
