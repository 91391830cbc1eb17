# @package problem.braess
shortcut: null
demand: null
form: null
