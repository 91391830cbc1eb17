defaults:
  - report_schema
  - quiet
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

store: results/compare.zarr
out: null            # the report's folder; null: the store's path without .zarr

hydra:
  help:
    app_name: python -m pipeline.report
    header: |
      ${hydra.help.app_name}: write the report of a store.
    footer: ""
