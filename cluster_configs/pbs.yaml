# Workers as PBS jobs, through dask-jobqueue. Run this on a login node, or as a job itself:
#   upra detect INPUT --cluster cluster_configs/pbs.yaml --workers 50
upra:
  cluster: pbs
  workers: 2     # jobs to submit; the analysis starts with the first, and the rest join in
  wait: 2 hours  # for the first job to leave the queue

# The rest is Dask's own configuration. The jobs are small enough for any site: on a real one,
# raise cores and memory together, at about 1GB a core.
jobqueue:
  pbs:
    name: upra
    cores: 1
    memory: 1900MiB
    processes: 1     # the compiled loops release the GIL, so one process uses all its cores
    walltime: "01:00:00"
    queue: null
    account: null
    resource-spec: null  # by default select=1:ncpus=CORES:mem=MEMORY
    interface: null  # the network that reaches the compute nodes, such as ib0
    log-directory: upra-logs
    job-script-prologue:
      # numba's cache takes no lock, so it must stay off the shared file system.
      - export NUMBA_CACHE_DIR="$(mktemp -d)"
      - trap 'rm -rf "$NUMBA_CACHE_DIR"' EXIT
    scheduler-options:
      dashboard_address: "127.0.0.1:0"
    worker-extra-args: [--no-dashboard]

# Without TLS, anyone who can reach these ports can run code as you. See docs/clusters.md.
# distributed:
#   comm:
#     require-encryption: true
#     tls:
#       ca-file: /home/me/tls/cert.pem
#       client: &identity {cert: /home/me/tls/cert.pem, key: /home/me/tls/key.pem}
#       scheduler: *identity
#       worker: *identity
