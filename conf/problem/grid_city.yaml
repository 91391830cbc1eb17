# @package problem.grid_city
side: null
seed: null
demand: null
form: null
