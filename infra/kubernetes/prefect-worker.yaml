# A process worker: flows run in this pod, and send their heavy work to the Dask cluster.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: paleocloud-prefect-worker
spec:
  replicas: 1
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: paleocloud-prefect-worker
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # Services would add PALEOCLOUD_* and PREFECT_* variables
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        - name: pool
          image: registry.example.com/paleocloud:0.1.0
          args: [python, -P, /opt/paleocloud/infra/pool.py, paleocloud]
          envFrom:
            - configMapRef: { name: paleocloud }
            - secretRef: { name: paleocloud-prefect, optional: true }
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts: &mounts
            - { name: home, mountPath: /data }
            - { name: tmp, mountPath: /tmp }
      containers:
        - name: worker
          image: registry.example.com/paleocloud:0.1.0
          args:
            - prefect
            - worker
            - start
            - --pool=paleocloud
            - --type=process
            - --install-policy=never
            - --limit=2
          envFrom:
            - configMapRef: { name: paleocloud }
            - secretRef: { name: paleocloud-store }
            - secretRef: { name: paleocloud-prefect, optional: true }
          resources:
            requests: { cpu: 500m, memory: 2Gi }
            limits: { memory: 4Gi }
          securityContext: *container-security
          volumeMounts: *mounts
      volumes:
        - { name: home, emptyDir: {} }
        - { name: tmp, emptyDir: {} }
