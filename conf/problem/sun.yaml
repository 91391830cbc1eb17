# @package problem.sun
n: null     # null: grid.n, or else 500, 1000, 2000, 4000
