# Hydra only composes: it keeps the working directory, and writes no logs or folders there.
defaults:
  - _self_

hydra:
  run:
    dir: ${oc.env:PIPELINE_HYDRA_DIR,.}
  sweep:
    dir: ${oc.env:PIPELINE_HYDRA_DIR,.}
    subdir: .
  output_subdir: null
  job:
    chdir: false
