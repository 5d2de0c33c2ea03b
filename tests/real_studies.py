"""Studies on the real data sets, which tests and benchmarks share."""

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
