"""What the Common Era from PAGES 2k costs: the `whole` study, ten times the `steps`, and against `cfr`.
Name some to run only those."""

import sys
import tempfile
from dataclasses import replace
from functools import partial

import numpy as np

import paleocloud
from benchmarks.timing import cpu_timed, data_folder, peer, timed, worker_peaks_gb
from paleocloud.analysis.job import Inputs
from paleocloud.analysis.output import Output
from paleocloud.cluster.connect import connect
from paleocloud.cluster.runner import Runner
from paleocloud.messages import Notes
from paleocloud.methods.kalman.job import job
from paleocloud.methods.linear.innovations import observe
from paleocloud.methods.linear.setup import Scheme, set_up
from paleocloud.methods.studies import load_study
from paleocloud.observations.records import Records
from paleocloud.pipeline.staging import stage
from paleocloud.pipeline.tables import read_table
from tests.real_studies import common_era


def whole(store: str) -> None:
    seconds, _ = timed(paleocloud.run, common_era(data_folder()), f"{store}/fresh")
    print(f"From zip to report, with Prefect and a new cluster: {seconds:.0f} s")
    with connect(workers=2) as runner:
        address = runner.client.scheduler.address
        paleocloud.run(
            common_era(data_folder()), store, scheduler=address, prefect=False, report=False
        )
        print(f"{max(worker_peaks_gb(runner)):.2f} GB a worker")


def inputs_of(study: dict, store: str):
    loaded = load_study(study)
    fields = {
        name: stage(name, spec, store, Runner()).open(name) for name, spec in loaded.fields.items()
    }
    return loaded, Inputs(fields, proxies=read_table(loaded).data)


def ten_times_the_steps(store: str) -> None:
    """The records that reach back to 300 CE, and the same repeated for 20,000 years (synthetic)."""
    study, seconds = common_era(data_folder()), []
    del study["validate"]
    _, inputs = inputs_of(study, store)
    records = Records(inputs.proxies)
    early = records.per_record(records["year"] <= 300) > 0
    records = records.with_columns(reason=np.where(early, "", "late")).kept()
    records = records.of_samples((records["year"] >= 1) & (records["year"] < 2001))
    for repeats in (1, 10):
        sample = np.tile(np.arange(len(records["year"])), repeats)
        years = records["year"][sample] - 2000 * np.repeat(np.arange(repeats), len(records["year"]))
        order = np.lexsort((years, records["of_record"][sample]))
        proxies = Records(records.data.isel(sample=sample[order])).with_values(year=years[order])
        study["reconstruct"] |= {"years": [2001 - 2000 * repeats, 2000], "step": 1}
        longer = replace(inputs, proxies=proxies.data.drop_vars("reason"))
        work = job(load_study(study).settings, None, longer, Notes()).work
        seconds.append(cpu_timed(partial(work, Runner(), Output()))[0])
    print(
        f"2,000 steps: {seconds[0]:.1f} s; 20,000: {seconds[1]:.1f} s; {seconds[1] / seconds[0]:.1f}×"
    )


def against_cfr(store: str) -> None:
    study = common_era(data_folder())
    study["reconstruct"] |= {"realisations": 20, "proxy_fraction": 0.75}
    del study["validate"]
    (loaded, inputs), years = inputs_of(study, store), np.arange(50, 2000, 100)
    seen = observe(set_up(loaded.settings, Scheme(), inputs, Notes()))
    prior, records = seen.setup.first_field, seen.records
    np.savez(
        f"{store}/x.npz",
        prior=prior.stored(slice(None)).reshape(-1, *prior.shape),
        lat=prior.data["lat"], lon=prior.data["lon"], record_lat=records["lat"], record_lon=records["lon"],
        uses=seen.uses[1], of_record=records["of_record"], year=records["year"], value=seen.values,
        variance=records["sd"] ** 2, signal=seen.signal, years=years,
    )  # fmt: skip
    theirs = peer("common_era", f"{store}/x.npz")
    options = {"workers": 1, "prefect": False, "report": False}
    ours, _ = timed(lambda: paleocloud.run(study, f"{store}/alone", **options))
    for members, seconds in theirs.items():
        total = seconds * 2000 * 20
        print(
            f"cfr with {members} members, scaled from {len(years)} years of one realisation: {total:,.0f} s; ours on one worker {ours:.0f} s: {total / ours:.0f}×"
        )


if __name__ == "__main__":
    parts = {"whole": whole, "steps": ten_times_the_steps, "cfr": against_cfr}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](scratch)
