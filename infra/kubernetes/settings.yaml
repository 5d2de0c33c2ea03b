# Edit the store and the Prefect server. Credentials belong in the Secret `paleocloud-store`, and
# PREFECT_API_KEY or PREFECT_API_AUTH_STRING in `paleocloud-prefect`; neither is kept here.
apiVersion: v1
kind: ConfigMap
metadata:
  name: paleocloud
data:
  PALEOCLOUD_STORE: s3://your-bucket/paleocloud
  PALEOCLOUD_SCHEDULER: tcp://paleocloud-scheduler:8786
  PREFECT_API_URL: http://prefect-server.prefect.svc.cluster.local:4200/api
