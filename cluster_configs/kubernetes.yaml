# One analysis as a DaskJob, for the Dask Kubernetes operator. Set the image and the bucket, then:
#   kubectl create secret generic upra-tls --from-file=tls/
#   kubectl apply -f cluster_configs/kubernetes.yaml
#   kubectl logs -f upra-runner
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: upra
spec:
  job:
    spec:
      restartPolicy: Never
      serviceAccountName: &account default  # one that may read and write the bucket
      volumes: &volumes
        - name: tls
          secret: {secretName: upra-tls}
      containers:
        - name: job
          image: &image registry.example.com/upra-dask:v1  # from the Dockerfile here; a new tag for each build
          command:
            - upra
            - detect
            - s3://my-bucket/data.zarr
            - --client=$(DASK_SCHEDULER_ADDRESS)
            - --scratch=s3://my-bucket/scratch
            - --checkpoint=s3://my-bucket/checkpoint
            - --output=s3://my-bucket/result.zarr
            - --json
          volumeMounts: &mounts
            - {name: tls, mountPath: /tls, readOnly: true}
          env: &env
            # The operator would set a tcp:// address. The host is NAME-scheduler.
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://upra-scheduler:8786"}
            - {name: DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION, value: "True"}
            - {name: DASK_DISTRIBUTED__COMM__DEFAULT_SCHEME, value: tls}
            - {name: DASK_DISTRIBUTED__COMM__TLS__CA_FILE, value: /tls/cert.pem}
            - {name: DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT, value: /tls/cert.pem}
            - {name: DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY, value: /tls/key.pem}
            - {name: DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT, value: /tls/cert.pem}
            - {name: DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY, value: /tls/key.pem}
            - {name: DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT, value: /tls/cert.pem}
            - {name: DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY, value: /tls/key.pem}
          resources:
            requests: {cpu: "1", memory: 4Gi}
  cluster:
    spec:
      worker:
        replicas: 8
        spec:
          serviceAccountName: *account
          volumes: *volumes
          containers:
            - name: worker
              image: *image
              command:
                - dask
                - worker
                - $(DASK_SCHEDULER_ADDRESS)
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=4
                - --memory-limit=7GiB
                - --no-dashboard
              volumeMounts: *mounts
              env: *env
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {memory: 8Gi}
      scheduler:
        spec:
          volumes: *volumes
          containers:
            - name: scheduler
              image: *image
              command: [dask, scheduler, --protocol=tls, --port=8786, "--dashboard-address=:8787"]
              volumeMounts: *mounts
              env: *env
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                tcpSocket: {port: http-dashboard}
              resources:
                requests: {cpu: "1", memory: 4Gi}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: upra
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
