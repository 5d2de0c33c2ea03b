"""The error model of records in the field's units, from those records alone. This runs on a worker."""

from dataclasses import replace

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.bootstrap import spread_over
from paleocloud.kernels.linear import prior_inflation
from paleocloud.kernels.linear.posteriors import Realisation
from paleocloud.kernels.scores import mean_present
from paleocloud.methods.linear.error_model import (
    ErrorModel,
    FrequencyBand,
    prior_bands,
    with_offsets,
)
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.prepare.records import placing

# Six variances need no more data than this, and the Matérn field no finer a mesh.
_MOST_SOLVES, _MOST_RECORDS, _MOST_NODES = 24, 300, 500


def fit_on_records(
    innovations: Innovations, seen: Bools | None = None, like: ErrorModel | None = None
) -> ErrorModel:
    """Each band's prior, inflated by marginal likelihood, and each record's constant.

    Only the records `seen` choose the inflation. The Matérn ranges may be those of a model `like` it.
    """
    setup, count = innovations.setup, len(innovations.signal)
    bands, window = prior_bands(setup.first_field, setup.steps.step, count)
    binned = innovations.binned(range(len(setup.steps)))
    seen = np.ones(count, bool) if seen is None else seen
    model = ErrorModel(bands, window, np.nan_to_num(mean_present(binned.values)), np.zeros(count))
    earlier = {band.name: band for band in like.bands} if like else {}
    # A record with few steps cannot tell its changes from its constant.
    long = (~np.isnan(binned.noise)).sum(axis=0) >= 3 * window
    bands = [
        _inflated(band, innovations, data, seen & long, earlier.get(band.name))
        for band, data in zip(bands, model.split(innovations, binned), strict=True)
    ]
    model = with_offsets(replace(model, bands=bands), innovations, np.ones(count, bool))
    constant = replace(
        bands[0], name="constant", prior=prior_inflation.PriorInflation(), matern=None, kinds=0
    )
    data = replace(model, bands=[*bands, constant]).split(innovations, binned.at(slice(1)))[-1]
    constant = _inflated(constant, innovations, data, seen, earlier.get("constant"))
    model = replace(model, bands=[*bands, constant])
    parts = zip(model.bands, model.split(innovations, binned), strict=True)
    return replace(model, bands=[_sampled(band, innovations, data) for band, data in parts])


def _sampled(band: FrequencyBand, innovations: Innovations, data: Realisation) -> FrequencyBand:
    """With the prior's sampling error, at the step with the median number of records."""
    present = ~np.isnan(data.noise)
    step = np.argsort(present.sum(axis=1), kind="stable")[len(present) // 2]
    root, gram = band.observed(innovations)[present[step]], band.filter.T @ band.filter
    samples = gram.trace() ** 2 / (gram**2).sum()
    factor = prior_inflation.sampling_factor(
        root, gram.shape[0], samples, data.noise[step, present[step]]
    )
    return replace(band, sampling_factor=factor)


def _inflated(
    band: FrequencyBand,
    innovations: Innovations,
    data: Realisation,
    seen: Bools,
    like: FrequencyBand | None,
) -> FrequencyBand:
    records = np.flatnonzero(seen)[spread_over(seen.sum(), _MOST_RECORDS)]
    data = data.of(records)
    alike = [at for has, _, at in data.patterns() if has.any()]
    steps = [step for i in spread_over(len(alike), _MOST_SOLVES) for step in alike[i]]
    root, nodes = band.observed(innovations)[records], _nodes(innovations)
    kinds = innovations.records.in_kinds()
    inflation = prior_inflation.fit(
        root @ root.T,
        innovations.sensitivity[records],
        innovations.places[records],
        kinds[records] * innovations.records.has_several_kinds,
        data.at(np.array(steps, int)),
        max(float(np.median(sphere.distances_km(nodes, nodes))), 1),
        like.prior.range_km if like else None,
        innovations.records["field"][records],
    )
    matern = like.matern if like else prior_inflation.MaternRoot(nodes, inflation.range_km)
    return replace(
        band,
        prior=inflation,
        matern=matern,
        kinds=kinds.shape[1],
        field_spreads=innovations.field_spreads,
    )


def _nodes(innovations: Innovations) -> Floats:
    """The records' cells, and others spread evenly over the field's area."""
    field = innovations.setup.first_field
    order = np.argsort(np.arange(field.valid.size) * 0.6180339887 % 1)
    shares = (np.arange(_MOST_NODES) + 0.5) / _MOST_NODES
    cells = order[np.cumsum(field.weights()[order]).searchsorted(shares)]
    records = innovations.records
    with_records = np.unique(
        placing.place(field, records["cell_lat"], records["cell_lon"], None).cell
    )
    cells = np.union1d(cells, with_records[spread_over(len(with_records), 2 * _MOST_NODES)])
    return sphere.unit_vectors(field.lat[cells], field.lon[cells])
