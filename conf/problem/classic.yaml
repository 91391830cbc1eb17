# @package problem.classic
name: null   # null: all but obstacle_300
start: null  # the number of a standard start; null: each that the problem has
