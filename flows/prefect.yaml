# Deployments for the work pool `paleocloud`:
#
#   prefect deploy --prefect-file flows/prefect.yaml --all
#   prefect deployment run paleocloud/study --param study=s3://bucket/study.toml
#
# Prefect stores parameters, so keep credentials out of them. The worker's environment holds those,
# and PALEOCLOUD_STORE and PALEOCLOUD_SCHEDULER. Name studies by URL or absolute path.
name: paleocloud

# Workers have paleocloud installed, so there is no code to fetch.
pull: []

deployments:
  - name: study
    description: Stage, analyse, publish and report one study.
    entrypoint: paleocloud_flows.study.run_study
    work_pool:
      name: paleocloud

  - name: batch
    description: Run several studies.
    entrypoint: paleocloud_flows.batch.run_batch
    work_pool:
      name: paleocloud

  - name: nightly
    description: Publish a study again if it or its inputs changed. Name it, then resume the schedule.
    entrypoint: paleocloud_flows.study.run_study
    work_pool:
      name: paleocloud
    parameters:
      study: s3://paleocloud/studies/nightly.toml
      skip_unchanged: true
      require_converged: true
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    schedules:
      - cron: "0 3 * * *"
        timezone: UTC
        active: false
