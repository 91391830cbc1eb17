# `--help` explains each setting.
defaults:
  - single_schema
  - quiet
  - _self_
  - problem: kojima_shindo
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

n: null
seed: null
method: null
setup: null
gamma0: null
lam: null
tol: null
rtol: null
repeat: null

parameters: {}
max_prox_calls: null
max_iterations: null
max_operator_calls: null
time_limit: null
stop: auto
accelerate: null

top: 10
out: null
overwrite: false

hydra:
  help:
    template: |
      vi-pipeline single: solve one variational inequality.

      == Choices, as group=option ==
      $APP_CONFIG_GROUPS
      ${explained:}
