# @package problem.random_game
n: null     # null: grid.n, or else 20, 60, 200
seed: null  # null: grid.seed
rank: 0     # of the payoff; 0: full
