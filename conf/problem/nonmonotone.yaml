# @package problem.nonmonotone
{}
