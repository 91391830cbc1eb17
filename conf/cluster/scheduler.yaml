# A running `dask scheduler` with `dask worker` processes, which are left running.
kind: scheduler
address: null    # tcp://host:8786, or tls://host:8786
timeout: 5       # seconds to wait for an answer
tls: {ca_file: null, cert: null, key: null}
