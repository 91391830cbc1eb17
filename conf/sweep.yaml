# `--help` explains each setting.
defaults:
  - sweep_schema
  - quiet
  - _self_
  - problem: [kojima_shindo, watson, sun, hp_hard, random_affine]
  - cluster: local
  - experiment: compare
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

grid:
  n: null
  seed: 0
  method: neg_ls
  setup: euclidean
  gamma0: null
  lam: null
  pairs: null
  tol: ${unless:${grid.rtol},1e-3}
  rtol: null
  repeat: null

family_tol: {}

cost: prox_calls
tuning:
  tol: 0.1
  instances: 3
  widen: false
  rounds: 8

cases: null
cases_key: null
cases_decimal: null
follow: null
derivatives: null

max_prox_calls: null
max_iterations: null
max_operator_calls: null
time_limit: null
stop: auto
revision: null
accelerate: null

store: results/${experiment.name}.zarr
out: null
report: true
dry_run: false
quiet: false

hydra:
  help:
    template: |
      vi-pipeline sweep: sweep solvers over variational inequalities.

      An axis is a value, a quoted list, 0..9, range(start,stop,step), linspace(first,last,count)
      or logspace(first,last,count).

      == Choices, as group=option ==
      $APP_CONFIG_GROUPS
      ${explained:}
