"""What ten times the rows, cells or years cost, on synthetic inputs. Memory is the peak allocated."""

import tempfile
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import paleocloud
from benchmarks.timing import timed
from paleocloud.messages import Notes
from paleocloud.prepare.records.collecting import read_proxies
from paleocloud.study.proxies import ProxiesSpec
from tests import synthetic


def field(cells=5000, years=100):
    return synthetic.yearly_field(
        0, years, np.linspace(-60, 60, 50), np.linspace(0, 359, cells // 50), land=False
    )


def records(sites, years):
    rows = synthetic.site_table(count=sites).merge(
        pd.DataFrame({"year": range(years)}), how="cross"
    )
    return rows.assign(value=25 + np.random.default_rng(0).normal(size=len(rows)).round(3), sd=0.5)


def table(folder, rows):
    records(rows // 500, 500).to_csv(f"{folder}/p.csv", index=False)
    return partial(read_proxies, ProxiesSpec(path=[f"{folder}/p.csv"]), Notes())


def design(cells=5000, years=100, sites=95):
    return partial(
        paleocloud.design_ensemble,
        field(cells, years),
        synthetic.site_table(count=sites),
        snr=0.5,
        count=25,
        realisations=200,
    )


def kalman(cells=5000, years=100):
    return partial(paleocloud.reconstruct_kalman, field(cells), records(100, years))


def cost(work):
    work()
    seconds, _ = timed(work)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        for label, make, key, usual in (
            ("Proxy table", partial(table, folder), "rows", 25_000),
            ("Ensemble design", design, "cells", 5000),
            ("Ensemble design", design, "years", 100),
            ("Ensemble design", design, "sites", 95),
            ("Kalman reconstruction", kalman, "cells", 5000),
            ("Kalman reconstruction", kalman, "years", 100),
        ):
            (t1, m1), (t10, m10) = (cost(make(**{key: size})) for size in (usual, 10 * usual))
            print(
                f"| {label} | {usual:,} {key} | {t1:.2f} s, {m1:.0f} MB | {t10 / t1:.1f}× | {m10 / m1:.1f}× |",
                flush=True,
            )
