# One fit on that cluster. A pod that is evicted is replaced, and goes on from the checkpoint.
apiVersion: batch/v1
kind: Job
metadata:
  name: dblock-fit
spec:
  backoffLimit: 6
  podReplacementPolicy: Failed
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      - action: FailJob # A mistake does not go away by trying again.
        onExitCodes: {operator: In, values: [2]}
  template:
    metadata:
      labels: {app.kubernetes.io/name: dblock-fit}
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      containers:
        - name: dblock
          image: registry.example.org/dblock:latest
          args:
            - dblock
            - cluster
            - /data/graph.zarr
            - --output=/data/labels.csv
            - --checkpoint=/data/checkpoint
            - --scratch=/data/scratch
            - --scheduler=tcp://dblock-scheduler:8786
            - --wait=600
          resources:
            requests: {cpu: "1", memory: 4Gi}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: dblock-data}
