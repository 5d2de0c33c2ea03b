"""The Bayesian methods on real data, on two workers. Name some cases to run only those."""

import sys
import tempfile

import numpy as np
import pandas as pd

import paleocloud
from benchmarks.timing import data_folder, timed
from paleocloud.cluster.connect import connect
from tests import real_studies

CASES = {
    "europe": (real_studies.europe, []),
    "europe-uncalibrated": (real_studies.europe, ["reconstruct.calibrate=false"]),
    "lgm": (real_studies.lgm, []),
    "siberia": (real_studies.siberia, []),
    "pollen": (real_studies.pollen, []),
    "pollen-absences": (real_studies.pollen, ["pollen.absences=true"]),
    "shakun": (real_studies.shakun, []),
}


def figures(result):
    yield f"R-hat {result.attrs['max_r_hat']:.3f}, ESS {result.attrs['min_ess']:.0f}"
    for name, values in result.data_vars.items():
        if name.startswith("withheld") or name.endswith(
            ("_area_mean", "_extra_error", "_spread_factor")
        ):
            yield f"{name} {values.mean():.3f}"
        elif name.endswith("_prior_mean"):
            yield f"{name} {values.weighted(np.cos(np.radians(values.lat))).mean():.3f}"
        elif name.endswith("twin_skill"):
            yield f"{name} {values.mean('twin').to_series().round(2).to_dict()}"
        elif name == "local_skill":
            yield values.to_pandas().round(2).to_string()


def against_the_stack(result):
    workbook = data_folder() / "proxies/shakun-2012.xls"
    stack = pd.read_excel(
        workbook, "TEMPERATURE STACKS", engine="calamine", usecols="A,B", nrows=156
    )
    ka, published = stack.to_numpy(float).T
    ours = result["tas_area_mean"].where(result["age"] >= 1000 * ka.min(), drop=True)
    return np.corrcoef(ours, np.interp(ours["age"], 1000 * ka, published))[0, 1]


def main(names) -> None:
    with tempfile.TemporaryDirectory() as store, connect(workers=2) as runner:

        def run(study, overrides):
            options = {
                "scheduler": runner.client.scheduler.address,
                "prefect": False,
                "report": False,
            }
            return paleocloud.run(
                study(data_folder()), store, overrides=overrides, **options
            ).open()

        for name in names:
            seconds, result = timed(run, *CASES[name])
            print(
                f"{name}: {seconds:.0f} s, {int(result['record_used'].sum())} records",
                *figures(result),
                sep="\n  ",
                flush=True,
            )
            if name == "shakun":
                print(f"  correlation with the published stack {against_the_stack(result):.3f}")


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
