"""The synthetic inputs of this method's demos."""

from pathlib import Path

import numpy as np

from paleocloud.analysis.synthetic import at_random_places, modelled_years


def _ring_records(folder: Path, rng: np.random.Generator) -> None:
    rows = at_random_places(modelled_years(), 40, rng)
    by_record = rows.groupby("name")["value"]
    rings = (rows["value"] - by_record.transform("mean")) / by_record.transform("std")
    rows = rows.assign(
        value=1 + 0.2 * (rings + rng.normal(0, 0.7, len(rows))),
        units="mm",
        proxy_type="ring width",
        direction="positive",
    )
    start = rows["name"].map(
        dict(zip(rows["name"].unique(), rng.integers(1800, 1940, 40), strict=True))
    )
    rows[rows["year"] >= start].round(3).to_csv(folder / "synthetic-rings.csv", index=False)


INPUTS = {"rings-kalman": _ring_records}
