"""The transfer functions on real pollen: skill by blocks, and modern samples passed off as fossils.

Name some of `blocks`, `truth` and the cases to run only those.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import paleocloud
from benchmarks.timing import data_folder, timed
from paleocloud.messages import Notes
from paleocloud.prepare.proxy_models.pollen_estimates import read_estimates
from paleocloud.study.pollen import PollenSpec
from tests import real_studies

TRANSFERS = ("analogues", "wa-pls", "pitm")
CASES = {name: [f'pollen.transfer="{name}"'] for name in TRANSFERS}
CASES["thesis"] = ["reconstruct.calibrate=false"]
FIELDS = {"tas": "mat", "pr": "map"}


def by_blocks(transfer: str) -> None:
    tables = real_studies.pollen(data_folder())["pollen"]
    spec = PollenSpec(
        fossil=str(tables["fossil"]),
        modern=str(tables["modern"]),
        climate=tables["climate"],
        score=tables["score"],
        transfer=transfer,
    )
    seconds, found = timed(read_estimates, spec, Notes())
    skill = pd.concat([found[key].to_pandas() for key in ("local_skill", "transfer_skill")])
    print(f"{transfer}: {seconds:.0f} s\n{skill[['rmse', 'bias', 'coverage_90']].round(3)}")
    for column in spec.climate:
        own = found.sel(climate_variable=column)
        slope = np.polyfit(own["modern_climate"], own["modern_estimate"], 1)[0]
        print(f"  {column}: slope {slope:.2f}, shared error {own['transfer_shared_error']:.3g}")
    if "analogue_limit" in found:
        far = found["analogue_distance"] > found["analogue_limit"]
        print(f"  {int(far.sum())} of {far.size} fossils have no analogue")


def from_true_climate(study: dict, truth: pd.DataFrame, folder: Path) -> dict:
    """The same study, given the samples' own climate to within a tenth of its spread."""
    rows = [
        truth.assign(
            name=truth["name"].astype(str) + name,
            value=truth[column],
            sd=truth[column].std() / 10,
        )
        for name, column in FIELDS.items()
    ]
    pd.concat(rows).drop(columns=list(FIELDS.values())).to_csv(folder / "truth.csv", index=False)
    rest = {key: value for key, value in study.items() if key != "pollen"}
    observes = {"observes": {name: f"*{name}" for name in FIELDS}}  # a proxy type would have a bias
    return rest | {
        "proxies": {"path": folder / "truth.csv"},
        "reconstruct": study["reconstruct"] | observes,
    }


def as_fossils(name: str, study: dict, truth: pd.DataFrame, folder: Path) -> None:
    if name == "truth":
        study = from_true_climate(study, truth, folder)
    options = {"overrides": CASES.get(name, []), "prefect": False, "report": False, "workers": 2}
    seconds, run = timed(lambda: paleocloud.run(study, folder / "store", **options))
    result = run.open().load()
    print(f"{name}: {seconds:.0f} s, R-hat {result.attrs['max_r_hat']:.3f}")
    for field, column in FIELDS.items():
        mean, sd = (float(result[f"{field}_area_mean{end}"]) for end in ("", "_sd"))
        print(f"  {field}: Europe's mean {mean:.2f} ± {sd:.2f}", end="")
        if name != "truth":
            used = result["record_used"].values
            cells = {key: result[f"record_cell_{key}"][used] for key in ("lat", "lon")}
            mapped, own = result[f"{field}_mean"].sel(cells), result[f"{field}_local_mean"][used]
            print(
                f"; at the sites the field has {mapped.mean():.2f}, their estimates "
                f"{own.mean():.2f}, and the truth {truth[column][used].mean():.2f}",
                end="",
            )
        print(flush=True)


def main(names) -> None:
    for transfer in TRANSFERS if "blocks" in names else ():
        by_blocks(transfer)
    with tempfile.TemporaryDirectory() as folder:
        study, truth = real_studies.modern_as_fossils(data_folder(), Path(folder))
        for name in [name for name in names if name != "blocks"]:
            as_fossils(name, study, truth, Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:] or ["blocks", "truth", *CASES])
