# @package _global_
# The methods that need no Lipschitz constant, at their defaults, on the classical problems.
defaults:
  - compare
  - override /problem: classic
  - _self_

experiment:
  name: classics
grid:
  method: [auto, adaptive, neg_ls, agraal, frb, fbf]
  setup: euclidean
  gamma0: null
  lam: null
  rtol: 1e-8
max_prox_calls: 20000
