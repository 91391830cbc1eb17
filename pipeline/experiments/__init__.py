"""Which stages run: a grid, tuning and then a comparison, or the paper's tables."""
