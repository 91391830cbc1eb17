# @package problem.hp_hard
n: null     # null: grid.n, or else 100, 200, 400, 800
seed: null  # null: grid.seed
