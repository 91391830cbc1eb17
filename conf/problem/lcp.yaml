# @package problem.lcp
n: null     # null: grid.n, or else 20, 60, 200
seed: null  # null: grid.seed
rank_share: 1.0  # below 1, the matrix is singular
