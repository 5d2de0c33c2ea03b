"""Designs on real reconstructions, `lgm` and `common_era`, and their `cost`. Name some to run only those."""

import sys
import tempfile

import paleocloud
from benchmarks import pseudo_proxies
from benchmarks.timing import data_folder, timed, worker_peaks_gb
from paleocloud.cluster.connect import connect
from tests import real_studies

GLOBAL_AIR = {"field": "tas", "mean_over": "global"}
CORE_ERROR, COUNT = 1.5, 10
CORES = {"target": GLOBAL_AIR, "proxy_fields": ["sst"], "replicates": False, "count": COUNT}


def both(store: str, study: dict, *designs: dict) -> None:
    """Run a reconstruction, and then each design on it."""
    del study["validate"]
    with connect(workers=2) as runner:
        options = {"scheduler": runner.client.scheduler.address, "prefect": False, "report": False}
        first, _ = timed(lambda: paleocloud.run(study, store, **options))
    for design in designs:
        with connect(workers=2) as runner:
            options["scheduler"] = runner.client.scheduler.address
            after = {"name": "next", "design": {"given": study["name"]} | design}
            seconds, done = timed(lambda after=after: paleocloud.run(after, store, **options))
            peak, result = max(worker_peaks_gb(runner)), done.open()
        print(design, f"{seconds:.0f} s, after {first:.0f} s; {peak:.2f} GB a worker")
        print(f"sd before: {float(result['target_sd_before']):.4f}")
        print(result[["site_lat", "site_lon", "target_sd"]].to_dataframe().round(4))
        print(result["record_worth"].to_series().nlargest(3).round(4), flush=True)


def lgm(store: str) -> None:
    study = real_studies.lgm(data_folder())
    both(store, study, CORES | {"error": CORE_ERROR}, CORES | {"proxy_type": "uk"})


def common_era(store: str) -> None:
    design = {"target": GLOBAL_AIR | {"years": [1, 1000]}, "replicates": False, "count": COUNT}
    both(store, real_studies.common_era(data_folder()), design | {"snr": pseudo_proxies.SNR})


def cost(store: str) -> None:
    study = real_studies.lgm_as_air(data_folder(), grid=2) | {"validate": None}
    both(store, study, {"target": GLOBAL_AIR, "error": CORE_ERROR, "count": 20})


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (lgm, common_era, cost)}
    for name in sys.argv[1:] or jobs:
        with tempfile.TemporaryDirectory() as scratch:
            jobs[name](scratch)
