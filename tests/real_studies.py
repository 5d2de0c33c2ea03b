"""Studies on the real data sets, which tests and benchmarks share."""

import pandas as pd

EUROPE = {"lat": [35, 72], "lon": [-11, 45]}


def pmip3(data, variable, period, anomalies=True, **settings):
    path = f"{data}/ensembles/{variable}_annClim_PMIP3"
    control = {"control": f"{path}_piControl_for_{period}.nc"} if anomalies else {}
    return {"path": f"{path}_{period}.nc", "members": "model"} | control | settings


def europe(data):
    return {
        "name": "europe-6ka",
        "fields": {"tas": pmip3(data, "tas", "midHolocene", grid=2, region=EUROPE)},
        "proxies": {"path": data / "proxies/mat_delta_06ka_ALL_grid_2x2.nc"},
        "reconstruct": {"method": "time-slice"},
        "validate": {"twins": 0},
    }


def lgm(data, grid=4):
    return {
        "name": "lgm",
        "fields": {"tas": pmip3(data, "tas", "lgm", grid=grid)},
        "proxies": {"path": data / "proxies/Tierney2020_ProxyDataPaired.csv"},
        "reconstruct": {"method": "time-slice"},
    }


def lgm_sea_and_air(data, raw=False):
    fields = {
        name: {"path": data / f"ensembles/lgm-absolute/*_{name}*.nc", "members": "files"}
        for name in ("tos", "tas")
    }
    columns = {"columns": {"value": "ProxyValue"}} if raw else {}
    return {
        "name": "lgm-sea-and-air",
        "fields": fields,
        "proxies": {"path": data / "lgm/Tierney2020_LGMProxyData.csv"} | columns,
        "reconstruct": {"method": "time-slice", "field": ["tos", "tas"]},
        "validate": {"twins": 0},
    }


def siberia(data):
    region = {"lat": [45, 76], "lon": [70, 180]}
    field = {
        "path": data / "ensembles/pmip4-lgm/*.nc",
        "variable": "mtwa_anom",
        "members": "files",
        "units": "degC",
    }
    # The twins take only the places and errors of these records.
    return {
        "name": "siberia",
        "fields": {"mtwa": field | {"grid": 2, "region": region}},
        "proxies": {"path": data / "proxies/warmtemp_delta_06ka_ALL_grid_2x2.csv"},
        "reconstruct": {"method": "time-slice"},
        "validate": {},
    }


def pollen(data):
    fields = {
        name: pmip3(data, name, "midHolocene", anomalies=False, grid=3, region=EUROPE)
        for name in ("tas", "pr")
    }
    tables = {
        "fossil": data / "pollen/fossil-epd-6ka.csv",
        "modern": data / "pollen/modern-smpds.csv.gz",
    }
    return {
        "name": "pollen-6ka",
        "fields": fields,
        "pollen": tables | {"climate": ["mat", "map"], "score": ["mtwa", "mtco"]},
        "reconstruct": {"method": "time-slice", "field": ["tas", "pr"]},
        "validate": {"twins": 0},
    }


def modern_as_fossils(data, folder, count=800):
    """The pollen study of European surface samples, which the calibration lacks; and their climate."""
    modern = pd.read_csv(data / "pollen/modern-smpds.csv.gz")
    inside = modern["lat"].between(*EUROPE["lat"]) & modern["lon"].between(*EUROPE["lon"])
    fossil = modern[inside].sample(count, random_state=0).rename(columns={"sample": "name"})
    places = [table.set_index(["lat", "lon"]).index for table in (modern, fossil)]
    modern[~places[0].isin(places[1])].to_csv(folder / "modern.csv", index=False)
    fossil.drop(columns=["mtwa", "mtco", "mat", "map"]).to_csv(folder / "fossil.csv", index=False)
    tables = {name: folder / f"{name}.csv" for name in ("fossil", "modern")}
    study = pollen(data) | {"pollen": tables | {"climate": ["mat", "map"]}}
    del study["validate"]
    return study, fossil[["name", "lat", "lon", "mat", "map"]]


def shakun(data, grid=7.5):
    ends = {
        name: pmip3(data, "tas", period, grid=grid)
        for name, period in (("lgm", "lgm"), ("mh", "midHolocene"))
    }
    return {
        "name": "shakun",
        "fields": ends,
        "proxies": {"path": data / "proxies/shakun-2012.xls"},
        "reconstruct": {
            "method": "space-time",
            "field": "tas",
            "start": "lgm",
            "end": "mh",
            "ages": [21000, 6000],
            "step": 500,
        },
    }


def holocene(data, grid=15, step=1000):
    ends = {
        name: pmip3(data, "tas", period, anomalies=False, grid=grid)
        for name, period in (("mh", "midHolocene"), ("pi", "piControl_for_midHolocene"))
    }
    tables = [data / f"compilations/temp12k-{part}" for part in ("records.csv", "values.csv.gz")]
    return {
        "name": "holocene",
        "fields": ends,
        "proxies": {"path": tables, "units": "degC", "sd": 2},
        "reconstruct": {
            "method": "space-time",
            "field": "tas",
            "start": "mh",
            "end": "pi",
            "ages": [12000, 0],
            "step": step,
            "calibrate": True,
            "errors": "student-t",
            "draws": 2000,
        },
        "validate": {"draws": 100},
    }


def beside_kaufman_and_osman(result, data):
    """Global means less that of the step at 1 ka, with the published medians averaged over our steps."""
    ours = result["tas_area_mean"].to_series()
    step, series = ours.index[0] - ours.index[1], {"ours": ours}
    for name in ("kaufman-2020", "osman-2021"):
        table = pd.read_csv(data / f"published/{name}.csv")
        series[name] = table["median"].groupby(-((step // 2 - table["age"]) // step) * step).mean()
    table = pd.DataFrame(series).loc[ours.index]
    return table - table.loc[1000]


def hoffman(data):
    field = {
        "path": data / "fields/hadcrut4-infilled-annual.nc",
        "years": [1870, 2014],
        "climatology": data / "fields/sst-climatology-1950-1979.nc",
    }
    return {
        "name": "lig",
        "fields": {"sst": field},
        "proxies": {"path": data / "proxies/hoffman-2017.xlsx"},
        "reconstruct": {"modes": 20},
        "validate": {},
    }


def with_hoffmans_stack(result, data):
    return _correlation(result["sst_area_mean"], data / "proxies/hoffman-2017.xlsx", 0, "C,E", 151)


def with_shakuns_stack(result, data):
    return _correlation(
        result["tas_area_mean"], data / "proxies/shakun-2012.xls", "TEMPERATURE STACKS", "A,B", 156
    )


def _correlation(ours, workbook, sheet, columns, rows):
    """With a published stack, at the ages that both have."""
    ka, values = (
        pd.read_excel(workbook, sheet, engine="calamine", usecols=columns, nrows=rows)
        .to_numpy(float)
        .T
    )
    return ours.to_series().corr(pd.Series(values, (1000 * ka).round().astype(int)))


def common_era(data, calibrated=(1925, 2000), scored=(1850, 1924), years=(1, 2000)):
    runs = [data / "fields/TREFHT*.nc", data / "fields/pcm/*.nc"]
    return {
        "name": "common-era",
        "fields": {
            "tas": {"path": runs, "members": "files", "grid": 5},
            "observed": {"path": data / "fields/hadcrut4-infilled-annual.nc"},
        },
        "proxies": {"path": data / "compilations/pages2k/pages2k-v2.2.0.zip"},
        "reconstruct": {
            "method": "kalman",
            "field": "tas",
            "calibration": "observed",
            "calibration_years": calibrated,
            "calibrate": True,
            "years": years,
        },
        "validate": {"field": "observed", "years": scored},
    }
