# @package problem.sparse_lcp
n: null     # null: grid.n, or else 1000, 10000
seed: null  # null: grid.seed
