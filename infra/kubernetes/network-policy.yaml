# Dask runs any code that reaches it, so only its own pods, the flows and the operator may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: paleocloud-dask
spec:
  podSelector:
    matchLabels: { dask.org/cluster-name: paleocloud }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { dask.org/cluster-name: paleocloud }
        - podSelector:
            matchLabels: { app.kubernetes.io/name: paleocloud-prefect-worker }
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: dask-operator }
