"""The memory and time that whole reads of synthetic proxy, station and pollen tables take.

Each is read in a process of its own, after a small one of its kind. Memory is the growth of the
process's peak, over the file's size. Time is CPU time, over that of `pandas.read_csv`.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import peak_gb
from paleocloud.messages import Notes
from paleocloud.prepare.fields.station_field import station_field
from paleocloud.prepare.proxy_models.pollen import read_pollen
from paleocloud.prepare.records.collecting import read_proxies
from paleocloud.study.inputs import FieldSpec
from paleocloud.study.pollen import PollenSpec
from paleocloud.study.proxies import ProxiesSpec

ROWS = {
    "proxies": 400_000,
    "proxies, all digits": 300_000,
    "proxies, wide": 600_000,
    "stations": 600_000,
    "pollen": 100_000,
    "pollen, long": 400_000,
}
TAXA = [f"Taxon {a}{b}" for a in "abcdef" for b in "klmnopqrst"]


def counts(rows: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    return {taxon: rng.poisson(20, rows) * (rng.random(rows) < 0.3) for taxon in TAXA}


def table(kind: str, rows: int) -> pd.DataFrame:
    rng, row = np.random.default_rng(0), np.arange(rows)
    site = row // 600
    place = {"name": [f"Łeba {i:04}" for i in site], "lat": site % 80 + 0.25, "lon": site / 4}
    value = rng.normal(15, 5, rows)
    if kind == "stations":
        dates = {"year": 1950 + row % 600 // 12, "month": row % 12 + 1}
        return pd.DataFrame({**place, **dates, "t (°C)": value.round(1)})
    if kind == "proxies, wide":
        cells = np.vstack([rng.uniform(0, 80, (2, 200)), value.reshape(-1, 200)]).round(2)
        ages = ["lat", "lon", *range(0, rows // 20, 10)]
        return pd.DataFrame(cells, pd.Index(ages, name="age")).add_prefix("Core ").reset_index()
    if kind == "pollen":
        return pd.DataFrame({**place, "age": row % 600 * 20, **counts(rows, rng)})
    if kind == "pollen, long":
        sample = {"sampleid": row // 20, "age": row % 600 // 20 * 400, "element": "pollen"}
        taxon = np.take(TAXA, (row + row // 20) % len(TAXA))
        return pd.DataFrame(
            {**place, **sample, "variablename": taxon, "value": rng.poisson(20, rows)}
        )
    age = row % 600 * 20 + rng.random(rows)
    frame = pd.DataFrame({**place, "age": age, "value": value, "sd": 0.5, "units": "degC"})
    return frame if kind.endswith("digits") else frame.round({"age": 0, "value": 2})


def read(kind: str, path: Path) -> None:
    if kind == "stations":
        station_field("t", [str(path)], FieldSpec(path=[str(path)]))
    elif kind.startswith("pollen"):
        modern = str(path.with_name("modern.csv"))
        read_pollen(PollenSpec(fossil=str(path), modern=modern, climate=("mat", "map")), Notes())
    else:
        read_proxies(ProxiesSpec(path=[str(path)]), Notes())


def measure(kind: str, folder: Path) -> dict[str, float]:
    large = folder / "large.csv"
    read(kind, folder / "small.csv")
    before, start = peak_gb(), time.process_time()
    read(kind, large)
    growth, middle = 1e9 * (peak_gb() - before), time.process_time()
    pd.read_csv(large)
    size, seconds = large.stat().st_size, middle - start
    ratio = seconds / (time.process_time() - middle)
    return {"MB": size / 1e6, "memory": growth / size, "seconds": seconds, "time": ratio}


def main() -> None:
    rng = np.random.default_rng(1)
    climate = {"mat": rng.normal(8, 5, 500), "map": rng.uniform(200, 1500, 500)}
    print("| Table | MB | Memory / size | Seconds | Time / read_csv |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(climate | counts(500, rng)).to_csv(f"{folder}/modern.csv", index=False)
        for kind, rows in ROWS.items():
            for name, count in (("small", 1200), ("large", rows)):
                table(kind, count).to_csv(
                    f"{folder}/{name}.csv", index=False, lineterminator="\r\n"
                )
            line = [sys.executable, "-m", "benchmarks.tables", kind, folder]
            found = json.loads(subprocess.run(line, stdout=subprocess.PIPE, check=True).stdout)
            print(f"| {kind} | " + " | ".join(f"{x:.1f}" for x in found.values()) + " |")


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(measure(sys.argv[1], Path(sys.argv[2]))))
    else:
        main()
