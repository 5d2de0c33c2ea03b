"""Reconstructions on real data, on two workers. Name some cases to run only those."""

import sys
import tempfile
from functools import partial

import numpy as np

import paleocloud
from benchmarks.timing import data_folder, timed
from paleocloud.cluster.connect import connect
from tests import real_studies

STACKS = {
    "hoffman-calibrated": real_studies.with_hoffmans_stack,
    "hoffman": real_studies.with_hoffmans_stack,
    "shakun": real_studies.with_shakuns_stack,
}
_SHORT = ["reconstruct.chains=2", "reconstruct.draws=150"]
CASES = {
    "hoffman": (real_studies.hoffman, []),
    "hoffman-calibrated": (real_studies.hoffman, ["reconstruct.calibrate=true"]),
    "europe": (real_studies.europe, []),
    "europe-uncalibrated": (real_studies.europe, ["reconstruct.calibrate=false"]),
    "lgm": (real_studies.lgm, []),
    "lgm-sea-and-air": (real_studies.lgm_sea_and_air, []),
    "lgm-raw": (partial(real_studies.lgm_sea_and_air, raw=True), _SHORT),
    "lgm-raw-ice": (
        partial(real_studies.lgm_sea_and_air, raw=True),
        [*_SHORT, "proxies.ice_volume=1.05"],
    ),
    "lgm-student-t": (real_studies.lgm_sea_and_air, ["reconstruct.errors=student-t"]),
    "siberia": (real_studies.siberia, []),
    "pollen": (real_studies.pollen, []),
    "shakun": (real_studies.shakun, []),
    "holocene": (real_studies.holocene, []),
    "holocene-200": (real_studies.holocene_200, []),
    "marcott": (real_studies.marcott, []),
    "marcott-gaussian": (real_studies.marcott, ["reconstruct.errors=gaussian"]),
    "holocene-annual": (real_studies.holocene, ["proxies.keep.season=annual"]),
}


def figures(result):
    if "converged" in result.attrs:
        yield f"R-hat {result.attrs['max_r_hat']:.3f}, ESS {result.attrs['min_ess']:.0f}"
    for name, values in result.data_vars.items():
        if name.startswith("withheld") or name.endswith(
            ("_area_mean", "_extra_error", "_spread_factor", "_area_mean_sd", "_small_scale_sd")
        ):
            yield f"{name} {values.mean():.3f}"
        elif name.endswith("_prior_mean"):
            yield f"{name} {values.weighted(np.cos(np.radians(values.lat))).mean():.3f}"
        elif name.endswith("twin_skill"):
            yield f"{name} {values.mean('twin').to_series().round(2).to_dict()}"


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
            if name.startswith("holocene"):
                print(real_studies.beside_published_holocenes(result, data_folder()).round(2))
            if name in STACKS:
                print(
                    f"  correlation with the published stack {STACKS[name](result, data_folder()):.3f}"
                )


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
