# @package problem.matrix_game
payoff: null    # a file, a folder, a pattern, or a list of them
key: null       # the name of an array or a sheet
decimal: null   # . or ,
encoding: null
header: null    # true or false: whether the first row is labels
index: null     # the same for the first column, or how many columns are
