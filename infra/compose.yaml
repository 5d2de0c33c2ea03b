# The services of `make stack`, in containers. Put PALEOCLOUD_S3_KEY and PALEOCLOUD_S3_SECRET in
# infra/.env, then: docker compose -f infra/compose.yaml up --build
name: paleocloud

x-service: &service
  build:
    context: ..
    dockerfile: infra/Dockerfile
    args:
      EXTRAS: demo,stack
  init: true
  read_only: true
  tmpfs: [/tmp, "/data:uid=10001,gid=10001"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-store: &store
  AWS_ACCESS_KEY_ID: ${PALEOCLOUD_S3_KEY:?set it in infra/.env}
  AWS_SECRET_ACCESS_KEY: ${PALEOCLOUD_S3_SECRET:?set it in infra/.env}
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_DEFAULT_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"

x-patience: &patience
  interval: 5s
  timeout: 5s
  start_period: 120s

services:
  s3:
    <<: *service
    working_dir: /opt/paleocloud
    command: [python, -m, infra.s3, /data, --bind=0.0.0.0]
    environment: *store
    tmpfs: [/tmp]
    volumes: ["s3:/data"]
    ports: ["127.0.0.1:8333:8333"]
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8333/public')"]

  prefect:
    <<: *service
    command: [prefect, server, start, --host=0.0.0.0, --port=4200]
    environment:
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /tmp/ui
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
    tmpfs: [/tmp]
    volumes: ["prefect:/data"]
    ports: ["127.0.0.1:4200:4200"]
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:4200/api/health')"]

  prefect-pool:
    <<: *service
    command: [python, -P, /opt/paleocloud/infra/pool.py, paleocloud]
    environment:
      PREFECT_API_URL: http://prefect:4200/api
    depends_on:
      prefect: { condition: service_healthy }

  prefect-worker:
    <<: *service
    command: [prefect, worker, start, --pool=paleocloud, --type=process, --install-policy=never]
    environment:
      <<: *store
      PREFECT_API_URL: http://prefect:4200/api
      PALEOCLOUD_STORE: s3://paleocloud
      PALEOCLOUD_SCHEDULER: tcp://dask-scheduler:8786
    depends_on:
      prefect-pool: { condition: service_completed_successfully }
      s3: { condition: service_healthy }
      dask-worker: { condition: service_started }

  dask-scheduler:
    <<: *service
    command: [dask, scheduler, --host=0.0.0.0, --port=8786, "--dashboard-address=0.0.0.0:8787"]
    ports: ["127.0.0.1:8786:8786", "127.0.0.1:8787:8787"]

  dask-worker:
    <<: *service
    command: [dask, worker, "tcp://dask-scheduler:8786", --nthreads=1, --memory-limit=4GiB, --no-dashboard]
    environment:
      <<: *store
      # The malloc thresholds, one BLAS thread, and no pausing or spilling.
      DASK_CONFIG: /opt/paleocloud/infra/dask.yaml
    deploy:
      replicas: 2
    depends_on: [dask-scheduler]

volumes:
  s3:
  prefect:
