# @package problem.from_files
matrix: null    # a file, a folder, a pattern, or a list of them
offset: null
domain: simplex # simplex, orthant, reals, ball or l1ball
key: null       # the name of an array or a sheet
offset_key: null
decimal: null   # . or ,
encoding: null
header: null    # true or false: whether the first row is labels
index: null     # the same for the first column, or how many columns are
