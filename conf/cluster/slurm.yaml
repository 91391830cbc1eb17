# SLURM jobs, through dask-jobqueue. Dask without TLS trusts whoever can reach it.
kind: slurm
interface: null  # required: the network interface to listen on, such as ib0
jobs: 1
workers: 1       # in each job, one core each
memory: 4GB      # of each job
walltime: "01:00:00"
queue: null
account: null
dashboard: null
tls: {ca_file: null, cert: null, key: null}
options: {}      # further arguments of dask_jobqueue.SLURMCluster
