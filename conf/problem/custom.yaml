# @package problem.custom
# A function of your own that returns a Problem. Its arguments are added as +problem.custom.k=[1,2].
_target_: null  # module.function
