"""Studies on the real data sets, which tests and benchmarks share."""

import tomllib
from pathlib import Path

import pandas as pd

GALLERY = Path(__file__).parents[1] / "gallery"


def of_gallery(name, data, gallery=GALLERY):
    """A study of the gallery, with any inputs that have no name in the folder `data`."""
    text = (gallery / f"{name}.toml").read_text(encoding="utf-8")
    return tomllib.loads(text.replace('"data/', f'"{Path(data).absolute().as_posix()}/'))


def europe(data):
    return of_gallery("europe-6ka", data)


def lgm(data):
    return of_gallery("lgm", data)


def lgm_as_air(data, grid=4):
    """The cores taken for the air's temperature, on PMIP3."""
    path = f"{data}/ensembles/tas_annClim_PMIP3"
    field = {"path": f"{path}_lgm.nc", "control": f"{path}_piControl_for_lgm.nc"}
    return {
        "name": "lgm",
        "fields": {"tas": field | {"members": "model", "grid": grid}},
        "proxies": {"path": data / "proxies/Tierney2020_ProxyDataPaired.csv"},
        "reconstruct": {"method": "time-slice"},
    }


def lgm_sea_and_air(data, raw=False):
    study = of_gallery("lgm-sea-and-air", data)
    study["proxies"] |= {"columns": {"value": "ProxyValue"}} if raw else {}
    return study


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
    return of_gallery("pollen-6ka", data)


def modern_as_fossils(data, folder, count=800):
    """The pollen study of European surface samples, which the calibration lacks; and their climate."""
    modern = pd.read_csv(data / "pollen/modern-smpds.csv.gz")
    region = pollen(data)["fields"]["tas"]["region"]
    inside = modern["lat"].between(*region["lat"]) & modern["lon"].between(*region["lon"])
    fossil = modern[inside].sample(count, random_state=0).rename(columns={"sample": "name"})
    places = [table.set_index(["lat", "lon"]).index for table in (modern, fossil)]
    modern[~places[0].isin(places[1])].to_csv(folder / "modern.csv", index=False)
    fossil.drop(columns=["mtwa", "mtco", "mat", "map"]).to_csv(folder / "fossil.csv", index=False)
    tables = {name: folder / f"{name}.csv" for name in ("fossil", "modern")}
    study = pollen(data) | {"pollen": tables | {"climate": ["mat", "map"]}}
    del study["validate"]
    return study, fossil[["name", "lat", "lon", "mat", "map"]]


def shakun(data):
    return of_gallery("last-deglaciation", data)


def holocene(data):
    return of_gallery("holocene", data)


def holocene_200(data):
    return of_gallery("holocene-200", data)


def marcott(data):
    """In steps of 200 years."""
    study = holocene(data) | {"name": "marcott"}
    study["proxies"] = {"path": data / "compilations/marcott-2013.xlsx", "sd": 2}
    study["reconstruct"] |= {"ages": [11200, 0], "step": 200}
    del study["validate"]
    return study


PUBLISHED_HOLOCENE = {
    "Kaufman et al. (2020)": "kaufman-2020",
    "Erb et al. (2022)": "erb2022_gmst",
    "Osman et al. (2021)": "osman-2021",
}


def beside_published_holocenes(result, data, ages=(1000, 1000)):
    """Global means less those of some `ages`, with the published medians averaged over our steps."""
    ours = result["tas_area_mean"].to_series()
    step, series = ours.index[0] - ours.index[1], {"ours": ours}
    for name, file in PUBLISHED_HOLOCENE.items():
        medians = pd.read_csv(data / f"published/{file}.csv", index_col=0)["median"]
        series[name] = medians.groupby(-((step // 2 - medians.index) // step) * step).mean()
    table = pd.DataFrame(series).reindex(ours.index)
    return table - table.loc[ages[0] : ages[1]].mean()


def hoffman(data):
    """As Chen (2025) has it: over all the field's cells, and with the errors as they are stated."""
    study = of_gallery("interglacial", data)
    del study["fields"]["sst"]["mask"], study["reconstruct"]["calibrate"]
    return study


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


def common_era(data, calibrated=None, scored=None, years=None):
    study = of_gallery("common-era", data)
    if calibrated:
        study["reconstruct"]["calibration_years"], study["validate"]["years"] = calibrated, scored
    study["reconstruct"] |= {"years": years} if years else {}
    return study
