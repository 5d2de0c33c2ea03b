# Needs the Dask operator, which names the scheduler's Service `paleocloud-scheduler` and gives each
# worker DASK_SCHEDULER_ADDRESS and DASK_WORKER_NAME.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: paleocloud
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: &pod-security
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: scheduler
          image: registry.example.com/paleocloud:0.1.0
          args: [dask, scheduler, --port=8786, "--dashboard-address=:8787"]
          ports:
            - { name: tcp-comm, containerPort: 8786 }
            - { name: http-dashboard, containerPort: 8787 }
          readinessProbe:
            httpGet: { path: /health, port: http-dashboard }
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts: &mounts
            - { name: home, mountPath: /data }
            - { name: tmp, mountPath: /tmp }
      volumes: &volumes
        - { name: home, emptyDir: {} }
        - { name: tmp, emptyDir: {} }
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: paleocloud
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard }
  worker:
    replicas: 2
    spec:
      automountServiceAccountToken: false
      securityContext: *pod-security
      containers:
        - name: worker
          image: registry.example.com/paleocloud:0.1.0
          args:
            - dask
            - worker
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=1
            - --memory-limit=4GiB
            - --no-dashboard
          env:
            # The malloc thresholds, one BLAS thread, and no pausing or spilling.
            - { name: DASK_CONFIG, value: /opt/paleocloud/infra/dask.yaml }
          envFrom:
            - secretRef: { name: paleocloud-store }
          resources:
            requests: { cpu: "1", memory: 4352Mi }
            limits: { memory: 4352Mi } # the worker's limit, and room for its nanny
          securityContext: *container-security
          volumeMounts: *mounts
      volumes: *volumes
