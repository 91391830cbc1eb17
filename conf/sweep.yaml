defaults:
  - sweep_schema
  - quiet
  - _self_
  - problem: [kojima_shindo, watson, sun, hp_hard, random_affine]
  - cluster: local
  - experiment: compare
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# Each axis is a value, a list, or a range of whole numbers such as 0..9.
grid:
  n: null            # null: each family's own small sizes
  seed: 0
  method: neg_ls     # a built-in name, a key of `method`, or module.function
  setup: euclidean   # euclidean, pnorm, entropy; one for each block as entropy+euclidean
  gamma0: null       # null: the method's default
  lam: null
  pairs: null        # [[gamma0, lam], ...] in place of their product
  tol: ${unless:${grid.rtol},1e-3}  # on the gap or residual; 1e-3 unless rtol is given
  rtol: null         # relative to the problem's own scale; with a tol too, both must hold

# Further axes of a method. Its own gamma0 and lam come before the grid's.
method:
  neg: {horizon: null}
  neg_ls: {gamma0: null, lam: null}
  neg_ls_published: {gamma0: null, lam: null}
  agraal: {phi: null}
  frb: {gamma0: null, lam: null, delta: null}
  fbf: {gamma0: null, lam: null}
  popov: {safety: null}

family_tol: {}       # a family's own tol, as +family_tol.portfolio=1e-9

tuning:
  tol: 0.1           # null: 100 times the tol of the comparison, as always with grid.rtol
  instances: 3       # of each family, evenly spaced from the first

max_prox_calls: null # null: 100,000, but for Table 6.2 of experiment=paper
time_limit: null     # seconds for one run
stop: auto           # auto, gap, natural or residual
revision: null       # any value; changing it makes new runs

store: results/${experiment.name}.zarr
out: null            # the report's folder; null: the store's path without .zarr
report: true
dry_run: false

hydra:
  help:
    app_name: python -m pipeline.sweep
    header: |
      ${hydra.help.app_name}: sweep solvers over variational inequalities.
    footer: |
      For example: experiment=grid problem=hp_hard 'grid.n=[1000,2000]' store=mine.zarr
