# @package problem.random_affine
n: null     # null: grid.n, or else 50, 100, 200
seed: null  # null: grid.seed
