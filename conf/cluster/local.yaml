# Worker processes on this machine, which listen on loopback only.
kind: local
workers: null    # null: one for each core
memory: null     # for all instances together, as 8GB; null: 80 % of what is available
dashboard: null  # host:port; null: a free port on loopback
