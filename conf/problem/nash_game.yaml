# @package problem.nash_game
payoffs: null   # Gambit's .nfg, or a table of pairs; or a folder, a pattern, or a list of them
key: null       # the name of a sheet
decimal: null   # . or ,
encoding: null
