# @package problem.holder
n: null     # null: grid.n, or else 10, 100
seed: null  # null: grid.seed
nu: 0.5
