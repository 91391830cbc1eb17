# @package _global_
# The paper's question: which setup wins as n grows? Each setup is tuned past the edges of the
# paper's grid, on three seeds of every size, at the tolerance of the comparison. Tuned on one
# seed, the winner on hp_hard changes with the sizes.
defaults:
  - compare
  - override /problem: [hp_hard, sun]
  - _self_

experiment:
  name: setups
grid:
  method: neg_ls
  n: [30, 100, 300, 1000]
  seed: [0, 1, 2, 3, 4]
tuning:
  tol: 1e-3
  instances: 12
  widen: true
max_prox_calls: 20000
