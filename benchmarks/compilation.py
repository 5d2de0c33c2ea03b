"""Reading PAGES 2k from its zip, against pylipd's loading of the same files."""

import statistics
import tempfile
import zipfile

import xarray as xr

from benchmarks.timing import data_folder, peer, timed
from paleocloud.messages import Notes
from paleocloud.prepare.records.collecting import read_proxies
from paleocloud.study.proxies import ProxiesSpec


def main() -> None:
    path = data_folder() / "compilations/pages2k/pages2k-v2.2.0.zip"
    xr.DataArray([0.0])  # which imports Dask; neither side is charged for its imports
    runs = [timed(read_proxies, ProxiesSpec(path=[str(path)]), Notes()) for _ in range(3)]
    sizes = runs[0][1].sizes
    print(f"paleocloud: {sizes['record']} records, {sizes['sample']:,} samples.")
    print("  " + ", ".join(f"{seconds:.1f} s" for seconds, _ in runs))
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
        theirs = peer("compilation", folder)
    ratio = theirs["seconds"] / statistics.median(seconds for seconds, _ in runs)
    print(f"pylipd: {theirs['files']} files in {theirs['seconds']:.0f} s, {ratio:.0f}× the median.")


if __name__ == "__main__":
    main()
