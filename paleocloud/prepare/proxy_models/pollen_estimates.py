"""Fossil pollen as estimates of climate, with the errors that withheld modern samples show."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from paleocloud.kernels import scores
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.transfer import analogues, blocks
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare.proxy_models.pollen import Assemblages, read_assemblages
from paleocloud.prepare.proxy_models.transfer_functions import Training, fitted
from paleocloud.readers.pollen.table import PollenTable
from paleocloud.study.pollen import PollenSpec

_FEWEST_BLOCKS, _SMALLEST_BLOCK_DEG = 4, 0.1
_NORMAL = ndtri((np.arange(400) + 0.5) / 400)[:, None]


def read_estimates(
    spec: PollenSpec,
    notes: Notes,
    fossil: pd.DataFrame | None = None,
    modern: pd.DataFrame | None = None,
) -> xr.Dataset:
    """A record for each site, laid out as proxies are, with `estimate` (sample, climate_variable),
    which is NaN for a sample with none of the taxa; and what the result says of the calibration."""
    spec.note_unused(False, notes)
    pollen = read_assemblages(spec, notes, fossil, modern)
    old, new = _comparable(pollen, spec, notes)
    places = _places(pollen.table, notes)
    training, size = _training(pollen, new, spec.climate, places, spec, notes)
    transfer, known = fitted(spec, training), old.any(axis=1)
    estimate = np.full((len(old), len(spec.climate)), np.nan)
    estimate[known] = transfer.apply(old[known])
    errors = transfer.withheld.estimate - training.climate
    skill = local = _skill(transfer.withheld, training)
    if spec.score not in (None, spec.climate):
        scored, _ = _training(pollen, new, spec.score or (), places, spec, notes)
        local = _skill(fitted(spec, scored).withheld, scored)
    dim, modern_dims = "climate_variable", ("modern_sample", "climate_variable")
    variables: dict[str, Any] = {
        **transfer.about,
        "estimate": (("sample", dim), estimate),
        "transfer_skill": ((dim, "statistic"), skill),
        "local_skill": (("scored", "statistic"), local),
        "transfer_shared_error": (dim, blocks.shared_sd(errors, training.block)),
        "modern_climate": (modern_dims, training.climate),
        "modern_estimate": (modern_dims, transfer.withheld.estimate),
    }
    if spec.transfer == "pitm":
        variables["present"] = ("sample", "taxon"), old
    else:
        distance = np.full(len(old), np.nan)
        distance[known] = analogues.nearest(old[known], training.taxa, 1)[0][:, 0]
        variables["analogue_distance"] = "sample", distance
        variables["analogue_limit"] = (), analogues.limit(training.taxa)
    notes.tell(
        f"Pollen: {counted(known.sum(), 'fossil sample')}, {len(errors):,} modern ones and "
        f"{len(pollen.taxa)} taxa, by {spec.transfer}."
    )
    words = {dim: spec.climate, "scored": spec.score or spec.climate, "statistic": scores.SKILL}
    if spec.transfer == "pitm":
        words["taxon"] = tuple(pollen.taxa)
    return (
        pollen.records.assign(variables)
        .assign_coords({key: np.array(values, object) for key, values in words.items()})
        .assign_attrs(transfer=spec.transfer, block_deg=size)
    )


def _comparable(
    pollen: Assemblages, spec: PollenSpec, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """The fossil and the modern samples as presences, or as proportions of the shared taxa."""
    files = listing(dict.fromkeys(pollen.records["source"].values), 3)
    old: np.ndarray = pollen.fossil
    new: np.ndarray = pollen.modern
    if spec.transfer == "pitm":
        old, new = old > spec.threshold, new > spec.threshold
    elif len(pollen.taxa) < 2:
        raise InputError(
            f"{files} and {pollen.table.table.name} share only {pollen.taxa[0]}, and percentages "
            "need two taxa. Give them the same headings."
        )
    else:
        old, new = (x / x.sum(axis=1, keepdims=True).clip(1e-300) for x in (old, new))
    if not (known := old.any(axis=1)).any():
        remedy = "Lower pollen.threshold" if spec.transfer == "pitm" else "Check the taxa's names"
        raise InputError(f"{files}: no calibrated taxon is present in any sample. {remedy}.")
    if not known.all():
        sites = pollen.records["record"].values[np.unique(pollen.records["of_record"][~known])]
        notes.warn(
            f"{files}: left out {counted((~known).sum(), 'sample')} in which no calibrated taxon "
            f"is present, at {listing(sites, 10)}."
        )
    return old, new


def _places(table: PollenTable, notes: Notes) -> tuple[Floats, Floats] | None:
    """A few samples without a place are left out. If they are many, no place is used."""
    try:
        lat, lon = table.known_places()
    except InputError as error:
        notes.warn(f"The modern samples' places are not used. {error}")
        return None
    if (gaps := np.isnan(lat)).mean() > 0.5:
        return None
    if gaps.any():
        notes.warn(f"{table.table.name}: left out {counted(gaps.sum(), 'sample')} without a place.")
    return lat, lon


def _training(
    pollen: Assemblages,
    taxa: np.ndarray,
    columns: tuple[str, ...],
    places: tuple[Floats, Floats] | None,
    spec: PollenSpec,
    notes: Notes,
) -> tuple[Training, float]:
    """Also the side of the blocks, which is 0 where samples are withheld at random."""
    name = pollen.table.table.name
    usable = (taxa.sum(axis=1) > 0) | (spec.transfer == "pitm")
    if not usable.all():
        notes.warn(f"{name}: left out {counted((~usable).sum(), 'sample')} without a shared taxon.")
    if places:
        usable &= np.isfinite(places[0])
    climate, kept = pollen.climate(columns, notes, usable)
    if spec.transfer == "analogues" and (spec.analogues or 0) > len(climate) // 2:
        raise InputError(
            f"pollen.analogues: it is over half of the {len(climate)} samples in {name}. Lower it."
        )
    block, size = _blocks(places[0][kept], places[1][kept], spec.block_deg) if places else (None, 0)
    if block is None:
        block = generator(0, 0).permutation(len(climate)) % blocks.FOLDS
        notes.warn(
            f"{name}: without places that differ, samples are withheld at random and not by "
            "blocks. Neighbours then predict each other, so the errors may be far too small. "
            "Give each sample its lat and lon."
        )
    elif size < spec.block_deg:
        notes.warn(
            f"{name}: the samples fill too few blocks of {spec.block_deg:g}°, so blocks of "
            f"{size:g}° are withheld. The errors hold only near those samples."
        )
    return Training(columns, climate, taxa[kept], block), float(size)


def _blocks(lat: Floats, lon: Floats, size: float) -> tuple[Ints | None, float]:
    """Blocks are halved until there are enough, and none has over half of the samples."""
    smallest = min(size, _SMALLEST_BLOCK_DEG)
    while size >= smallest:
        block = blocks.blocks_of(lat, lon, size)
        if block.max() + 1 >= _FEWEST_BLOCKS and 2 * np.bincount(block).max() <= len(block):
            return block, size
        size /= 2
    return None, 0


def _skill(withheld: blocks.Withheld, training: Training) -> Floats:
    """(variable, statistic)."""
    return np.array(
        [
            scores.skill(truth, estimate + _NORMAL * sd, np.ones(1))
            for truth, estimate, sd in zip(
                training.climate.T, withheld.estimate.T, withheld.sd.T, strict=True
            )
        ]
    )
