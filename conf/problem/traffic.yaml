# @package problem.traffic
net: null       # a TNTP file or a table of links; or a pattern, or a list of them
trips: null     # a TNTP file, a matrix, or a table of origin, destination and demand
form: null      # links, or paths for methods that need a projection
demand: null    # a factor on all trips
toll_weight: null
distance_weight: null
interactions: null # the file of a matrix M: a link's cost goes by x + Mx
first_thru_node: null
net_key: null   # the names of sheets
trips_key: null
decimal: null   # . or ,
encoding: null
