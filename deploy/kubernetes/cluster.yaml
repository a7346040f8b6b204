# A cluster for the dask Kubernetes operator, and the volume that its pods share.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: dblock-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 100Gi
---
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: dblock
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: &user
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
      containers:
        - name: scheduler
          image: registry.example.org/dblock:latest
          args: [dask, scheduler]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            tcpSocket: {port: tcp-comm}
          resources:
            requests: {cpu: "1", memory: 2Gi}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: dblock
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        # The operator scales a cluster down through this one.
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 2
    spec:
      automountServiceAccountToken: false
      securityContext: *user
      containers:
        - name: worker
          image: registry.example.org/dblock:latest
          # The operator sets DASK_WORKER_NAME and DASK_SCHEDULER_ADDRESS.
          args:
            - dask
            - worker
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=4
            - --memory-limit=16GiB
            - --local-directory=/tmp
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
          resources:
            requests: {cpu: "4", memory: 16Gi}
            limits: {memory: 16Gi}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: dblock-data}
---
# Whoever reaches a dask scheduler or worker can run code on it, so only these pods may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dblock
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: dblock}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {dask.org/cluster-name: dblock}
        - podSelector:
            matchLabels: {app.kubernetes.io/name: dblock-fit}
        # The operator asks the scheduler which workers to retire.
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
