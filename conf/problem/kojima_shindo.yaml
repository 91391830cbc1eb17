# @package problem.kojima_shindo
{}
