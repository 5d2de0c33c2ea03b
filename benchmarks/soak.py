"""The service under faults: `python -m benchmarks.soak [RUNS [SEED]]`. It stops at the first wrong result."""

import os
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import timed
from infra import services
from tests import small_studies
from tests.service.soak import soak


def main(runs: int = 50, seed: int = 0) -> None:
    with tempfile.TemporaryDirectory() as scratch, services.S3(f"{scratch}/s3") as s3:
        os.environ.update(s3.env)
        seconds, tally = timed(soak, s3, Path(scratch), list(small_studies.STUDIES), runs, seed)
    print(
        f"{tally.runs} runs in {seconds:.0f} s, each equal to the undisturbed one. Workers: "
        f"{tally.killed} killed, {tally.added} added, {tally.retired} retired. "
        f"Requests: {tally.failed:,} of {tally.requests:,} failed."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
