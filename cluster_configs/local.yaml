# Worker processes on this machine, listening on loopback only.
#   upra detect INPUT --cluster cluster_configs/local.yaml
upra:
  cluster: local
  workers: 2
  threads: 1    # in each worker
  memory: auto  # of each worker, such as 4GB; auto shares out the machine's
