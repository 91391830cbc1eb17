"""The Jacobians of a solve: where they come from, and what factorising them costs."""
