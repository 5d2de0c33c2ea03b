"""Do the answers to questions hold a known truth? Name some cases to run only those.

Records are the truth plus red noise, every method has `calibrate = true`, and no truth is part of its
prior. The gridded truths through time are synthetic.
"""

import itertools
import logging
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import paleocloud
from benchmarks import pseudo_proxies, transient
from benchmarks.common_era_skill import eruption_years
from benchmarks.timing import data_folder
from paleocloud.kernels.linear.smoother import ar1_series
from paleocloud.questions.question import area_of
from paleocloud.questions.reconstruction import Reconstruction

REGIONS = [
    "global",
    "northern-hemisphere",
    "southern-hemisphere",
    "tropics",
    "arctic",
    "land",
    "europe",
    "north-atlantic",
]
INDICES = {name: name for name in REGIONS[1:]}  # a result's own are far quicker to draw
MILLENNIUM = np.arange(851, 1851)
FORCED_RUNS = [
    "bcc_csm1_1",
    "FGOALS_s2",
    "GISS-E2-R_r1i1p121",
    "GISS-E2-R_r1i1p127",
    "CESM_member_2",
    "CESM_member_3",
]
BLOCK_YEARS, DRAWS, COMPOSITES = 50, 200, 10
SHORT_CHAIN = {"chains": 1, "draws": 400}

Trial = tuple[xr.Dataset | xr.DataTree, xr.DataArray]
"""A result, and the truth on its steps and cells."""


def last_millennium(function, raw: bool) -> Iterator[Trial]:
    """A forced run's global mean, added to blocks of a PCM run without its trend. Raw records are
    calibrated on the last century."""
    runs = pseudo_proxies.runs()
    forced = pd.read_csv(data_folder() / "transient/PMIP3_GMST.txt", sep="\t", index_col=0)
    for number, (run, name) in enumerate(zip(runs, FORCED_RUNS, strict=True)):
        rng = np.random.default_rng([number, raw])
        variability = run - xr.polyval(run["time"], run.polyfit("time", 1)["polyfit_coefficients"])
        starts = rng.integers(len(run) - BLOCK_YEARS, size=len(MILLENNIUM) // BLOCK_YEARS)
        truth = variability.isel(time=(starts[:, None] + np.arange(BLOCK_YEARS)).ravel())
        truth = truth * rng.choice([-1, 1], len(starts)).repeat(BLOCK_YEARS)[:, None, None]
        global_mean = forced[name].reindex(MILLENNIUM).ffill().to_numpy()
        truth = truth.assign_coords(time=MILLENNIUM) + global_mean[:, None, None]
        truth = truth.assign_attrs(units="degC")
        fields, keys = {"tas": [other for other in runs if other is not run]}, {}
        records = pseudo_proxies.records(truth, 60, "mm" if raw else "degC", rng)
        if raw:
            fields["instruments"] = truth.sel(time=slice(1751, 1850))
            keys = {"calibration": "instruments", "calibration_years": [1751, 1850]}
            truth = truth - fields["instruments"].mean("time")
        yield function(fields, records, calibrate=True, indices=INDICES, **keys), truth


def trace(function, **keys) -> Iterator[Trial]:
    """TraCE at its sites, by centuries and less its last millennium. The prior is MPI6k."""
    runs = transient.runs(data_folder())
    truth = runs["trace21ka"].coarsen(time=100).mean()
    truth -= truth[-10:].mean("time")
    keys |= {"offsets": True, "reference_years": transient.LAST_MILLENNIUM, "calibrate": True}
    for seed in range(6):
        rng = np.random.default_rng(seed)
        seen = rng.permutation(truth.sizes["site"])[::2]
        records = transient.records(runs["trace21ka"].isel(site=seen), rng)
        yield function(runs["mpi6k"], records, years=[-4000, 1900], step=100, **keys), truth


def glacial_runs(cells_merged: int) -> xr.DataArray:
    """PMIP's changes in air temperature at the Last Glacial Maximum."""
    folder = data_folder() / "ensembles/pmip-5deg"
    runs, controls = (
        xr.load_dataset(folder / f"{name}.nc")["tas"] for name in ("lgm", "piControl_for_lgm")
    )
    changes = (runs - controls).coarsen(lat=cells_merged, lon=cells_merged).mean()
    return changes.astype(float).assign_attrs(units="degC", long_name="temperature anomaly")


def red_records(truth: xr.DataArray, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Of a truth on (age, lat, lon), with errors of 1.5 K whose autocorrelation is a half."""
    cells = truth.stack(cell=["lat", "lon"])
    area = np.cos(np.radians(cells["lat"].values))
    chosen = cells.isel(cell=rng.choice(len(area), count, p=area / area.sum()))
    noise = ar1_series(rng.normal(size=chosen.shape), np.full(len(chosen) - 1, 0.5))
    table = (chosen + 1.5 * noise).reset_index("cell").to_dataframe("value").reset_index()
    return table.rename(columns={"cell": "name"}).assign(sd=1.5, units="degC")


def time_slice() -> Iterator[Trial]:
    runs = glacial_runs(2)
    for number, truth in enumerate(runs):
        sampled = truth.drop_vars("model").expand_dims(age=np.arange(23000, 18999, -1000))
        records = red_records(sampled, 80, np.random.default_rng(number))
        others = runs.drop_isel(model=number)
        yield paleocloud.reconstruct_time_slice(others, records, **SHORT_CHAIN), truth


def space_time(patterned: bool, variable: bool) -> Iterator[Trial]:
    """A run's glacial cooling fades as TraCE's global mean does, with its own pattern or alike
    everywhere. A `variable` truth adds PCM's patterns of variability, as AR(1) series."""
    runs, ages = glacial_runs(3), np.arange(21000, 5999, -500)
    if not patterned:
        mean = runs.weighted(np.cos(np.radians(runs["lat"]))).mean(["lat", "lon"])
        runs = runs.copy(data=mean.broadcast_like(runs))
    history = pd.read_csv(data_folder() / "published/trace21ka.csv", index_col="age")["full"]
    history = history.rolling(50, center=True).mean().loc[ages].to_numpy()
    glacial = xr.DataArray((history - history[-1]) / (history[0] - history[-1]), {"age": ages})
    patterns = pseudo_proxies.runs()[0]
    patterns = patterns.assign_coords(lon=patterns["lon"] % 360).sortby("lon").interp_like(runs)
    for number in range(0, len(runs), 2):
        rng = np.random.default_rng(number)
        shocks = rng.normal(size=(len(ages), len(patterns)))
        weights = ar1_series(shocks, np.full(len(ages) - 1, 0.7))
        variability = np.tensordot(weights, patterns.values, 1) / np.sqrt(len(patterns))
        truth = glacial * runs[number].drop_vars("model") + variable * variability
        others = runs.drop_isel(model=number)
        end = (0.1 * (others - others.mean("model"))).assign_attrs(runs.attrs)
        records = red_records(truth, 80, rng)
        keys = {"step": 500, "calibrate": True} | SHORT_CHAIN
        yield paleocloud.reconstruct_space_time(others, end, records, **keys), truth


def scores(result, truth: xr.DataArray, seed: int) -> Iterator[tuple[str, bool, float]]:
    """Each question's kind, whether its interval holds the truth, and its error over its sd."""
    field, rng = Reconstruction.of(result, None), np.random.default_rng(seed)
    years = field.years
    if "lat" in truth.dims:
        truth = truth.sel(lat=field.grid["lat"], lon=field.grid["lon"], method="nearest")

    cells = truth.values.reshape(len(years), -1)
    true = {region: cells @ area_of(field, region).weights for region in REGIONS}

    def asked(kind: str, steps, less=()) -> Iterator[tuple[str, bool, float]]:
        periods = {"years": steps, "less_years": less} if field.time else {}
        periods = {key: years[[at[0], at[-1]]] for key, at in periods.items() if len(at)}
        for region, series in true.items():
            answer = paleocloud.ask(result, mean_over=region, **periods)
            value = series[steps].mean() - (series[less].mean() if len(less) else 0)
            held = answer["lower"] <= value <= answer["upper"]
            yield kind, bool(held), float((answer["mean"] - value) / answer["sd"])

    if not field.time:
        yield from asked("regional means", [0])
        return
    tenths = np.array_split(np.arange(len(years)), 10)[:-1]  # the last may be the reference
    for steps in tenths:
        yield from asked("regional means", steps)
    for later, earlier in rng.permutation(list(itertools.combinations(range(9), 2)))[:9]:
        yield from asked("differences", tenths[later], tenths[earlier])
    for region, series in true.items():
        drawn = paleocloud.draws(result, mean_over=region, count=DRAWS, seed=seed).values
        yield from composites(drawn - series, years, rng)


def composites(errors: np.ndarray, years: np.ndarray, rng) -> Iterator[tuple[str, bool, float]]:
    """The two steps after each event less the five before, from the `errors` of some draws."""
    events = [
        ("composites", rng.choice(np.arange(5, len(years) - 2), max(len(years) // 50, 4)))
        for _ in range(COMPOSITES)
    ]
    if len(years) == len(MILLENNIUM):
        events.append(("eruptions", np.flatnonzero(np.isin(years[:-2], eruption_years()))))
    for kind, steps in events:
        composite = sum(
            errors[:, step + 1 : step + 3].mean(axis=1) - errors[:, step - 5 : step].mean(axis=1)
            for step in steps
        )
        lower, upper = np.quantile(composite, [0.05, 0.95])
        yield kind, lower <= 0 <= upper, composite.mean() / composite.std()


KALMAN, REDUCED = paleocloud.reconstruct_kalman, paleocloud.reconstruct_reduced_space
CASES = {
    "kalman-millennium": partial(last_millennium, KALMAN, raw=False),
    "kalman-millennium-raw": partial(last_millennium, KALMAN, raw=True),
    "kalman-trace": partial(trace, KALMAN, prior_window=transient.PRIOR_WINDOW),
    "reduced-space-millennium": partial(last_millennium, REDUCED, raw=False),
    "reduced-space-millennium-raw": partial(last_millennium, REDUCED, raw=True),
    "reduced-space-trace": partial(trace, REDUCED),
    "time-slice": time_slice,
    "space-time-uniform": partial(space_time, patterned=False, variable=False),
    "space-time-variable": partial(space_time, patterned=False, variable=True),
    "space-time-patterned": partial(space_time, patterned=True, variable=True),
}

if __name__ == "__main__":
    logging.getLogger("paleocloud").setLevel(logging.ERROR)
    for case in sys.argv[1:] or CASES:
        rows = [row for n, trial in enumerate(CASES[case]()) for row in scores(*trial, n)]
        table = pd.DataFrame(rows, columns=["kind", "held", "error"])
        for kind, found in table.groupby("kind", sort=False):
            print(
                f"{case}, {kind}: {found['held'].mean():.1%} of {len(found)} in the 90% intervals; "
                f"RMS error over sd {np.sqrt((found['error'] ** 2).mean()):.2f}",
                flush=True,
            )
