# One image for every role. From the repository's root:
#   docker build -f infra/Dockerfile -t paleocloud .
FROM python:3.11-bookworm AS build
ARG EXTRAS=s3,gcs,azure
WORKDIR /src
COPY LICENSE README.md constraints.txt pyproject.toml ./
COPY paleocloud paleocloud
COPY flows flows
COPY gallery gallery
RUN python -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-log-init --create-home --home-dir /data paleocloud
COPY --from=build /opt/venv /opt/venv
COPY infra/*.py infra/dask.yaml /opt/paleocloud/infra/
COPY flows/prefect.yaml /opt/paleocloud/
ENV PATH=/opt/venv/bin:$PATH \
    HOME=/data \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/tmp/numba \
    DASK_CONFIG=/opt/paleocloud/infra/dask.yaml \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false
USER 10001:10001
WORKDIR /data
CMD ["paleocloud", "--help"]
