"""Raw marine records as temperatures, kept beside their values for any method that wants them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, Notes, counted, listing, suggestion
from paleocloud.prepare import units
from paleocloud.prepare.proxy_models import marine, seawater
from paleocloud.prepare.proxy_models.marine import Response
from paleocloud.readers.ages import PRESENT
from paleocloud.readers.core_tops import read_core_tops
from paleocloud.remote import urls
from paleocloud.study.marine import MarineModel
from paleocloud.study.proxies import ProxiesSpec

_LEAST_CORE_TOPS = 10


@dataclass(frozen=True)
class _Model:
    response: Response
    water: seawater.ByLatitude | seawater.Nearest = seawater.TODAY


def with_sea_temperatures(proxies: xr.Dataset, spec: ProxiesSpec, notes: Notes) -> xr.Dataset:
    """If any record is a raw marine one, with `degrees` and `degrees_sd` along `sample`.

    Along `record` go its `marine_model`, the `degrees_shared_sd` that records of its kind have in common,
    and the `marine_problem` that keeps it from being used. A sample out of range has no degrees.
    """
    labels = {key: proxies[key].values for key in ("proxy_type", "archive", "species")}
    kinds = np.array([marine.proxy_named(text) for text in labels["proxy_type"]], object)
    species = np.array([marine.species_named(text) for text in labels["species"]], object)
    models = _custom_models(spec.models, labels["proxy_type"], notes)
    from_sea = np.array([marine.is_marine(*words) for words in zip(*labels.values(), strict=True)])
    raw = _is_raw(proxies) & (
        (np.isin(kinds, list(marine.LIMITS)) & from_sea)
        | np.isin(kinds, [kind for kind, _ in models])
    )
    if not raw.any():
        return proxies
    of_record = proxies["of_record"].values
    samples, shared = np.full((2, len(of_record)), np.nan), np.zeros(len(raw))
    names, problems = np.full((2, len(raw)), "", object)
    for kind, name in dict.fromkeys(zip(kinds[raw], species[raw], strict=True)):
        group = raw & (kinds == kind) & (species == name)
        if not (model := _model_for(kind, name, models)):
            problems[group] = f"no {kind} model is known for the species '{name}'"
            if marine.is_benthic(name):
                problems[group] = f"'{name}' is benthic, and does not measure the sea's surface"
            continue
        rows = group[of_record]
        *samples[:, rows], common = _temperatures(
            kind, model, proxies, rows, spec.ice_volume, notes
        )
        shared[group] = (
            np.bincount(of_record[rows], common, len(raw))[group] / np.bincount(of_record)[group]
        )
        names[group] = f"{kind} {name}".strip() + f": {model.response.source}"
        if kind in marine.LIMITS:
            empty = group & (np.bincount(of_record, np.isfinite(samples[0])) == 0)
            problems[empty] = "its {} is outside {}..{}".format(kind, *marine.LIMITS[kind])
    return proxies.assign(
        degrees=("sample", samples[0]),
        degrees_sd=("sample", samples[1]),
        degrees_shared_sd=("record", shared),
        marine_model=("record", names),
        marine_problem=("record", problems),
    )


def _is_raw(proxies: xr.Dataset) -> Bools:
    """A record that says nothing of what it holds is taken as converted already if it has errors."""
    stated, quantity = proxies["units"].values, proxies["quantity"].values
    degrees = np.array([bool(units.temperature_scale(text)) for text in stated])
    has_errors = np.bincount(proxies["of_record"].values, np.isnan(proxies["sd"].values)) == 0
    return (
        ~degrees & (quantity != "temperature") & ~((stated == "") & (quantity == "") & has_errors)
    )


def _model_for(kind: str, species: str, custom: dict[tuple[str, str], _Model]) -> _Model | None:
    if model := custom.get((kind, species)) or custom.get((kind, "")):
        return model
    response = marine.BUILT_IN.get((kind, "" if kind in (marine.UK37, marine.TEX86) else species))
    return _Model(response) if response else None


def _temperatures(
    kind: str,
    model: _Model,
    proxies: xr.Dataset,
    rows: Bools,
    ice_volume: float | None,
    notes: Notes,
) -> tuple[Floats, Floats, Floats]:
    """The samples' temperatures, their own errors and their shared ones."""
    response, record = model.response, proxies["of_record"].values[rows]
    low, high = marine.LIMITS.get(kind, (1e-300 if response.logarithmic else -np.inf, np.inf))
    values = proxies["value"].values[rows]
    values = np.where((low <= values) & (values <= high), values, np.nan)
    # A stated error is that of the measurement, which adds to the model's own.
    error = np.nan_to_num(proxies["sd"].values[rows]) / (values if response.logarithmic else 1)
    common = np.full(len(values), response.shared_error)
    if kind == marine.MGCA:
        values = values / (
            1 - marine.REDUCTIVE_LOSS * np.nan_to_num(proxies["cleaning"].values[record])
        )
    if kind == marine.D18O:
        ice, ice_sd = _ice(PRESENT - proxies["year"].values[rows], ice_volume, notes)
        today = model.water.at(proxies["lat"].values, proxies["lon"].values)[record]
        values = values - (today + ice + seawater.VSMOW_TO_VPDB)
        error, common = np.hypot(error, model.water.error), np.hypot(common, ice_sd)
    degrees, sd = response.temperature(values)
    return degrees, np.hypot(sd, error / response.slope), common / abs(response.slope)


def _ice(ages: Floats, ice_volume: float | None, notes: Notes) -> tuple[Floats, Floats]:
    if ice_volume is not None:
        return np.full(len(ages), ice_volume), np.zeros(len(ages))
    ice, ice_sd, known = seawater.ice_effect(ages)
    if not known.all():
        notes.warn(
            "Proxies: the ice volume is unknown for δ18O samples with no age or one over "
            f"{seawater.OLDEST_ICE:,} years. It is taken as anything from today's to the glacial "
            "one; proxies.ice_volume sets it."
        )
    return ice, ice_sd


def _custom_models(
    specs: list[MarineModel], types: np.ndarray, notes: Notes
) -> dict[tuple[str, str], _Model]:
    models: dict[tuple[str, str], _Model] = {}
    for spec in specs:
        kind, species = marine.proxy_named(spec.proxy), marine.species_named(spec.species or "")
        if kind not in map(marine.proxy_named, set(types)):
            raise InputError(
                f"proxies.models: no record has the proxy type '{spec.proxy}'. "
                f"{suggestion(spec.proxy, sorted(set(types)))}"
            )
        logarithmic = kind == marine.MGCA if spec.logarithmic is None else spec.logarithmic
        if spec.core_tops:
            models |= _from_core_tops(spec, spec.core_tops, kind, logarithmic, notes)
        elif spec.slope and spec.error:
            models[kind, species] = _Model(
                Response(
                    spec.slope,
                    spec.intercept,
                    spec.error,
                    spec.shared_error,
                    "as given",
                    logarithmic,
                )
            )
    return models


def _from_core_tops(
    spec: MarineModel, url: str, kind: str, logarithmic: bool, notes: Notes
) -> dict[tuple[str, str], _Model]:
    """A model for each species that has enough core tops."""
    tops, file = read_core_tops(url, spec.value, spec.temperature, notes), urls.file_name(url)
    water: seawater.ByLatitude | seawater.Nearest = seawater.TODAY
    if kind == marine.D18O:
        if len(known := tops.dropna(subset="seawater")) >= _LEAST_CORE_TOPS:
            water = seawater.Nearest(*known[["lat", "lon", "seawater"]].to_numpy().T)
        modern = tops["seawater"].where(
            tops["seawater"].notna(), water.at(*tops[["lat", "lon"]].to_numpy().T)
        )
        tops["value"] -= modern + seawater.VSMOW_TO_VPDB
    if logarithmic and (tops["value"] <= 0).any():
        raise InputError(
            f"{file}: {spec.value} has values of zero or less, which have no logarithm. Remove them."
        )
    wanted = marine.species_named(spec.species or "")
    names = tops["species"].map(marine.species_named).replace("", wanted)
    models, few = {}, []
    for name, sample in tops[(names == wanted) | (not wanted)].groupby(names):
        if len(sample) < _LEAST_CORE_TOPS or sample["temperature"].std() < 1:
            few.append(name or kind)
            continue
        value, degrees, lat, lon = sample[["value", "temperature", "lat", "lon"]].to_numpy().T
        source = f"fitted on {counted(len(sample), 'core top')} in {file}"
        models[kind, str(name)] = _Model(
            marine.fitted(value, degrees, lat, lon, source, logarithmic), water
        )
    needs = f"a fit needs {_LEAST_CORE_TOPS} core tops, with a spread of temperatures"
    if not models:
        raise InputError(f"{file}: {needs}. Check `species`, `value` and `temperature`.")
    if few:
        notes.warn(f"{file}: {needs}, so none was made for {listing(few)}.")
    return models
