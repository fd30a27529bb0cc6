# A nightly monitor as a CronJob. One pod updates millions of series. Set the image and the bucket:
#   kubectl apply -f cluster_configs/kubernetes-monitor.yaml
# A run that has alerts prints them as JSON and fails its Job, for your monitoring to pick up.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: upra-monitor
spec:
  schedule: "30 2 * * *"
  concurrencyPolicy: Forbid
  failedJobsHistoryLimit: 14
  jobTemplate:
    spec:
      backoffLimit: 3  # a pod that is killed or evicted loses nothing, so it is run again
      podFailurePolicy:
        rules:
          # Not after alerts: the next pod would find none, and the Job would succeed.
          - action: FailJob
            onExitCodes: {operator: In, values: [3]}
      template:
        spec:
          restartPolicy: Never
          serviceAccountName: default  # one that may read and write the bucket
          containers:
            - name: monitor
              image: registry.example.com/upra-dask:v1  # from the Dockerfile here
              command:
                - upra
                - monitor
                - s3://my-bucket/data.zarr
                - --state=s3://my-bucket/monitor
                - --scratch=s3://my-bucket/scratch
                - --memory-limit=3GB
                - --fail-on-change
                - --json
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {memory: 4Gi}
