"""The error model of records in the field's units, from those records alone. This runs on a worker."""

from dataclasses import replace

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.bootstrap import spread_over
from paleocloud.kernels.linear import widening
from paleocloud.kernels.linear.posteriors import Realisation
from paleocloud.kernels.scores import mean_present
from paleocloud.methods.linear.error_model import ErrorModel, Scale, plain_scales, with_offsets
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.prepare.records import placing

_MOST_SOLVES, _MOST_RECORDS, _MOST_NODES = 24, 300, 500


def fit_on_records(
    innovations: Innovations, seen: Bools | None = None, like: ErrorModel | None = None
) -> ErrorModel:
    """Each scale's prior, widened by marginal likelihood, and each record's constant.

    Only the records `seen` choose the widening. The Matérn ranges may be those of a model `like` it.
    """
    setup, count = innovations.setup, len(innovations.signal)
    scales, window = plain_scales(setup.first_field, setup.steps.step, count)
    given = innovations.binned(range(len(setup.steps)))
    seen = np.ones(count, bool) if seen is None else seen
    model = ErrorModel(
        scales, window, np.nan_to_num(mean_present(given.departures)), np.zeros(count)
    )
    earlier = {scale.name: scale for scale in like.scales} if like else {}
    # A record with few steps cannot tell its changes from its constant.
    long = (~np.isnan(given.noise)).sum(axis=0) >= 3 * window
    scales = [
        _widened(scale, innovations, data, seen & long, earlier.get(scale.name))
        for scale, data in zip(scales, model.split(innovations, given), strict=True)
    ]
    model = with_offsets(replace(model, scales=scales), innovations, np.ones(count, bool))
    constant = replace(
        scales[0], name="constant", widening=widening.Widening(), matern=None, kinds=0
    )
    data = replace(model, scales=[*scales, constant]).split(innovations, given.at(slice(1)))[-1]
    constant = _widened(constant, innovations, data, seen, earlier.get("constant"))
    model = replace(model, scales=[*scales, constant])
    parts = zip(model.scales, model.split(innovations, given), strict=True)
    return replace(model, scales=[_sampled(scale, innovations, data) for scale, data in parts])


def _sampled(scale: Scale, innovations: Innovations, data: Realisation) -> Scale:
    """With the prior's sampling error, at the step with the median number of records."""
    present = ~np.isnan(data.noise)
    step = np.argsort(present.sum(axis=1), kind="stable")[len(present) // 2]
    root, gram = scale.observed(innovations)[present[step]], scale.filter.T @ scale.filter
    samples = gram.trace() ** 2 / (gram**2).sum()
    factor = widening.sampling_factor(root, gram.shape[0], samples, data.noise[step, present[step]])
    return replace(scale, sampling=factor)


def _widened(
    scale: Scale, innovations: Innovations, data: Realisation, seen: Bools, like: Scale | None
) -> Scale:
    records = np.flatnonzero(seen)[spread_over(seen.sum(), _MOST_RECORDS)]
    data = data.of(records)
    alike = [at for has, _, at in data.patterns() if has.any()]
    steps = [step for i in spread_over(len(alike), _MOST_SOLVES) for step in alike[i]]
    root, nodes = scale.observed(innovations)[records], _nodes(innovations)
    kinds = innovations.records.in_kinds()
    found = widening.fit(
        root @ root.T,
        innovations.sensitivity[records],
        innovations.places[records],
        kinds[records] * innovations.records.has_several_kinds,
        data.at(np.array(steps, int)),
        max(float(np.median(sphere.distances_km(nodes, nodes))), 1),
        like.widening.range_km if like else None,
        innovations.records["field"][records],
    )
    matern = like.matern if like else widening.MaternRoot(nodes, found.range_km)
    return replace(
        scale,
        widening=found,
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
    own = np.unique(placing.place(field, records["cell_lat"], records["cell_lon"], None).cell)
    cells = np.union1d(cells, own[spread_over(len(own), 2 * _MOST_NODES)])
    return sphere.unit_vectors(field.lat[cells], field.lon[cells])
