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
lower: null     # a bound on every variable
upper: null
bounds: null    # a table of labels with the columns lower and upper
bounds_key: null
constraints: null # a table with a row for each, and the columns lb and ub
constraints_key: null
lb: {}          # in place of a row's own, as +problem.from_files.lb.name=0.1
ub: {}
