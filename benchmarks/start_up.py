"""A tiny synthetic study from command to result, against bare imports and against the first release.

Times are CPU seconds of the command and all its processes, the least of three. Prefect's database is
there already, as it is for every run but a machine's first.
"""

import os
import shutil
import tempfile
from pathlib import Path

from benchmarks import release
from tests import small_studies
from tests.conftest import STUDY

STUDIES = {
    "design": STUDY,
    "kalman": 'name = "k"\nfields.sst.path = "sst.nc"\nproxies.path = "proxies.csv"\nreconstruct.method = "kalman"\n',
}


def least(code: release.Code, folder: Path, *args: str) -> float:
    def once() -> float:
        shutil.rmtree(folder / "paleocloud-store", ignore_errors=True)
        return code.python(*args, cwd=folder).cpu_seconds

    return min(once() for _ in range(3))


if __name__ == "__main__":
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as scratch, release.both() as (then, now):
        small_studies.write_inputs(folder := Path(scratch))
        os.environ["PREFECT_HOME"] = f"{scratch}/prefect"
        imports = least(now, folder, "-c", "import xarray, zarr, dask.array")
        for name, text in STUDIES.items():
            (folder / "study.toml").write_text(text)
            run = ("-m", "paleocloud", "run", "study.toml")
            bare = least(now, folder, *run, "--no-prefect", "--no-report")
            before, today = (least(code, folder, *run) for code in (then, now))
            print(
                f"{name}: without Prefect or a report {bare:.1f} s, {bare / imports:.2f} × the imports "
                f"({imports:.1f} s). By default {today:.1f} s, {before / today:.2f} × as fast as "
                f"{then.name} ({before:.1f} s).",
                flush=True,
            )
