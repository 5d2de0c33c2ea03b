"""The synthetic inputs of this method's demos."""

from pathlib import Path

import numpy as np

from paleocloud.analysis.synthetic import at_random_places, modelled_years


def _lake_records(folder: Path, rng: np.random.Generator) -> None:
    rows = at_random_places(modelled_years()[140:], 40, rng)
    rows = rows.assign(
        value=rows["value"] + rng.normal(0, 0.5, len(rows)), sd=0.5, age_sd=0.5, units="degC"
    )
    rows.sample(frac=0.7, random_state=rng).round(3).to_csv(
        folder / "synthetic-lakes.csv", index=False
    )


INPUTS = {"lakes-reduced-space": _lake_records}
