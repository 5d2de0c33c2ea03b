"""Raw marine records as temperatures, kept beside their values for any method that wants them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, Notes, counted, listing, suggestion
from paleocloud.prepare import units
from paleocloud.prepare.proxy_models import foraminifera, marine, seawater
from paleocloud.prepare.proxy_models.marine import Response
from paleocloud.prepare.proxy_models.measurements import (
    D18O,
    IN_SHELLS,
    MGCA,
    Measurement,
    measurement,
    species_named,
)
from paleocloud.readers.ages import PRESENT
from paleocloud.readers.core_tops import read_core_tops
from paleocloud.remote import urls
from paleocloud.study.marine import MarineModel
from paleocloud.study.proxies import ProxiesSpec

_LEAST_CORE_TOPS = 10
_LABELS = ("proxy_type", "species", "archive", "units", "quantity")
_MOST_NAMED = 5  # records in one message
_RAW_UNITS = {D18O: "permil", MGCA: "mmol/mol"}


@dataclass(frozen=True)
class _Model:
    response: Response
    water: seawater.ByLatitude | seawater.Nearest = seawater.TODAY


def with_sea_temperatures(proxies: xr.Dataset, spec: ProxiesSpec, notes: Notes) -> xr.Dataset:
    """If any record is a raw marine one, with `degrees` and `degrees_sd` along `sample`.

    Along `record` go its `marine_model`, the `degrees_shared_sd` that records of its kind have in common,
    and the `marine_problem` that keeps it from being used. A sample out of range has no degrees.
    """
    labels = zip(*(proxies[key].values for key in _LABELS), strict=True)
    measured = np.array([measurement(*words) for words in labels], object)
    kinds = np.array([each.proxy for each in measured], object)
    models = _custom_models(spec.models, kinds, proxies["proxy_type"].values, notes)
    modelled = [*marine.LIMITS, *(kind for kind, _ in models)]
    raw = _is_raw(proxies, measured) & np.isin(kinds, modelled)
    _warn_of_unlikely_temperatures(proxies, measured, raw, spec, notes)
    if not raw.any():
        return proxies
    of_record = proxies["of_record"].values
    samples, shared = np.full((2, len(of_record)), np.nan), np.zeros(len(raw))
    names, problems = np.full((2, len(raw)), "", object)
    for each in dict.fromkeys(measured[raw]):
        kind, group = each.proxy, raw & (measured == each)
        if not (model := _model_for(each, models, measured[raw])):
            unknown = f"no {kind} model is known for the species '{each.species}'"
            problems[group] = each.problem or unknown
            continue
        rows = group[of_record]
        *samples[:, rows], common = _temperatures(
            kind, model, proxies, rows, spec.ice_volume, notes
        )
        shared[group] = (
            np.bincount(of_record[rows], common, len(raw))[group] / np.bincount(of_record)[group]
        )
        names[group] = " ".join(each.kind).strip() + f": {model.response.source}"
        if kind in marine.LIMITS:
            # If most values are out of range, the few within it are not of this proxy either.
            in_range = np.bincount(of_record, np.isfinite(samples[0]))
            outside = group & (2 * in_range < np.bincount(of_record))
            problems[outside] = "its {} is outside {}..{}".format(kind, *marine.LIMITS[kind])
            group &= ~outside
        assumed = kind in IN_SHELLS and each.material == "unstated" and (kind, "") not in models
        if assumed and group.any():
            notes.warn(
                f"Proxies: no species is stated for the {kind} of "
                f"{listing(proxies['record'].values[group], _MOST_NAMED)}. The built-in model takes it "
                "as that of planktic foraminifera; leave it out with proxies.exclude if it is not."
            )
    # Records share an error by their proxy type and species, which only a heading may have named.
    types, species = proxies["proxy_type"].values, proxies["species"].values
    named_species = np.array([each.kind[1] for each in measured], object)
    return proxies.assign(
        proxy_type=("record", np.where((names != "") & (types == ""), kinds, types)),
        species=("record", np.where((names != "") & (species == ""), named_species, species)),
        degrees=("sample", samples[0]),
        degrees_sd=("sample", samples[1]),
        degrees_shared_sd=("record", shared),
        marine_model=("record", names),
        marine_problem=("record", problems),
    )


def _is_raw(proxies: xr.Dataset, measured: np.ndarray) -> Bools:
    """A record that states neither units nor quantity is taken as converted already if it has
    errors, unless its material cannot give the surface's temperature."""
    stated, quantity = proxies["units"].values, proxies["quantity"].values
    degrees = np.array([bool(units.temperature_scale(text)) for text in stated])
    has_errors = np.bincount(proxies["of_record"].values, np.isnan(proxies["sd"].values)) == 0
    of_surface = [each.material not in ("benthic", "water") for each in measured]
    converted = (stated == "") & (quantity == "") & has_errors & of_surface
    return ~degrees & (quantity != "temperature") & ~converted


def _warn_of_unlikely_temperatures(
    proxies: xr.Dataset, measured: np.ndarray, raw: Bools, spec: ProxiesSpec, notes: Notes
) -> None:
    """Point out records that pass as surface temperatures, though they look like something else."""
    names, of_record = proxies["record"].values, proxies["of_record"].values
    assumed = ~raw & (proxies["quantity"].values != "temperature")
    if not units.temperature_scale(spec.units or ""):
        assumed &= proxies["units"].values == ""
    for kind, (low, high) in marine.LIMITS.items():
        group = assumed & [each.proxy == kind for each in measured]
        values = proxies["value"].values[group[of_record]]
        if values.size and low <= values.min() and values.max() <= high:
            notes.warn(
                f"Proxies: {listing(names[group], _MOST_NAMED)} count as temperatures, but every "
                f"value could be raw {kind}. If so, give their units as "
                f"{_RAW_UNITS.get(kind, 'index')}."
            )


def _model_for(
    measured: Measurement, custom: dict[tuple[str, str], _Model], every: Iterable[Measurement]
) -> _Model | None:
    """The study's model for this species, else its model for all species, else the built-in one.

    A model that is, or may be, for planktic shells serves no other material.
    """
    kind, material = measured.proxy, measured.material
    is_other = material in ("benthic", "water", "other")
    for name in filter(None, measured.species.split("; ")):
        if (kind, name) in custom and not (is_other and name in foraminifera.PLANKTIC):
            return custom[kind, name]
    beside_shells = kind in IN_SHELLS and any(m.proxy == kind and not m.problem for m in every)
    if (kind, "") in custom and (not is_other or (material == "other" and not beside_shells)):
        return custom[kind, ""]
    response = marine.built_in(measured)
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
    if kind == MGCA:
        values = values / (
            1 - marine.REDUCTIVE_LOSS * np.nan_to_num(proxies["cleaning"].values[record])
        )
    if kind == D18O:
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
    specs: list[MarineModel], kinds: np.ndarray, types: np.ndarray, notes: Notes
) -> dict[tuple[str, str], _Model]:
    models: dict[tuple[str, str], _Model] = {}
    for spec in specs:
        wanted = measurement(spec.proxy, spec.species or "")
        kind, species = wanted.proxy, wanted.species
        if kind not in kinds:
            raise InputError(
                f"proxies.models: no record has the proxy type '{spec.proxy}'. "
                f"{suggestion(spec.proxy, sorted(set(types)))}"
            )
        logarithmic = kind == MGCA if spec.logarithmic is None else spec.logarithmic
        if spec.core_tops:
            models |= _from_core_tops(spec, spec.core_tops, kind, species, logarithmic, notes)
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
    spec: MarineModel, url: str, kind: str, wanted: str, logarithmic: bool, notes: Notes
) -> dict[tuple[str, str], _Model]:
    """A model for each species that has enough core tops."""
    tops, file = read_core_tops(url, spec.value, spec.temperature, notes), urls.file_name(url)
    water: seawater.ByLatitude | seawater.Nearest = seawater.TODAY
    if kind == D18O:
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
    names = tops["species"].map(species_named).replace("", wanted)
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
