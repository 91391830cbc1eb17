defaults:
  - single_schema
  - quiet
  - _self_
  - problem: kojima_shindo
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# These eight can also be given as in a sweep, as grid.n and so on.
n: null              # null: the family's smallest default size
seed: null           # 0
method: null         # auto; or a built-in name, or module.function
setup: null          # euclidean
gamma0: null
lam: null
tol: null            # with no rtol either, auto aims at ten digits, and the others take 1e-3
rtol: null           # relative to the problem's own scale

parameters: {}       # the method's others, as +parameters.phi=1.2
max_prox_calls: null # 100,000
time_limit: null
stop: auto

top: 10              # how many of the largest entries to print
out: null            # a .csv or .json file for the answer
overwrite: false

hydra:
  help:
    app_name: python -m pipeline.single
    header: |
      ${hydra.help.app_name}: solve one variational inequality.
    footer: |
      For example: problem=matrix_game problem.matrix_game.payoff=game.csv out=answer.csv
