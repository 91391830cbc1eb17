# @package problem.random_affine
n: null     # null: grid.n, or else 100, 200, 400
seed: null  # null: grid.seed
