# A scheduler that is already running, reached over TLS. It is left running afterwards.
#   upra detect INPUT --cluster cluster_configs/existing.yaml --client tls://HOST:8786
# A scheduler without TLS needs no file: --client tcp://HOST:8786 is enough.
upra:
  cluster: existing
  workers: 1  # to wait for
  wait: 10 minutes

# The rest is Dask's own configuration.
# scheduler-address: tls://HOST:8786  # in place of --client
distributed:
  comm:
    require-encryption: true
    tls:
      ca-file: tls/cert.pem
      client: {cert: tls/cert.pem, key: tls/key.pem}
