"""Linear systems, dense and sparse, for the second-order steps and the projections."""
