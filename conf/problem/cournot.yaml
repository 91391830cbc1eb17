# @package problem.cournot
n: null     # null: grid.n, or else 5, 20, 100
seed: null  # null: grid.seed
