"""Create a process work pool on the server at PREFECT_API_URL, unless it is there.

`prefect work-pool create` would first fetch a list of worker types from GitHub.
"""

import contextlib
import sys

from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.exceptions import ObjectAlreadyExists
from prefect.workers.process import ProcessWorker


def create_pool(name: str) -> None:
    template = ProcessWorker.get_default_base_job_template()
    pool = WorkPoolCreate(name=name, type=ProcessWorker.type, base_job_template=template)
    with get_client(sync_client=True) as client, contextlib.suppress(ObjectAlreadyExists):
        client.create_work_pool(pool)


if __name__ == "__main__":
    create_pool(sys.argv[1])
