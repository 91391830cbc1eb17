"""Whether a point is an answer, and if not, why."""
