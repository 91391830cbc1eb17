# @package problem.l1_logistic
n: null
seed: null
penalty: null   # as a share of the least that makes every coefficient zero; 0.1
