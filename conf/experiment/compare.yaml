# @package _global_
# Section 6.2: tune each method that has several candidates, then compare on all instances.
experiment:
  name: compare
  procedure: compare
grid:
  method: [neg_ls, adaptive, auto]
  setup: [euclidean, pnorm, entropy]
  gamma0: [0.2, 0.4, 0.8]
  lam: [0.2, 0.4, 0.8]
