"""A grid's areas from a file of their own."""

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.messages import InputError
from paleocloud.readers.fields import areas, gridded
from paleocloud.readers.fields.grid import Grid, find_grid
from paleocloud.remote import urls
from paleocloud.study.inputs import Areas


def with_area_file(grid: Grid, spec: Areas, label: str) -> Grid:
    """The file has the grid's cells in any order or, if it has no coordinates, in the same."""
    name = urls.file_name(spec.path)
    with gridded.open_source(spec.path) as dataset:
        usual = [key for key in gridded.maps_in(dataset) if key == "e1t"]
        usual += [str(key) for key in dataset.data_vars if str(key).lower() in areas.NAMES]
        variable = gridded.choose_variable(dataset, spec.variable or next(iter(usual), None), name)
        array = dataset[variable]
        if variable == "e1t" and "e2t" in dataset:  # NEMO's mesh_mask gives the cells' sides
            array = array * dataset["e2t"]
        try:
            source = find_grid(dataset, variable, name)
        except InputError:
            source = None
        dims = source.dims if source else grid.dims if set(grid.dims) <= set(array.dims) else ()
        values = array.transpose(..., *dims).values.astype(float)
    if values.size != grid.lat.size:
        raise InputError(
            f"{name}: its {values.size:,} areas are not those of the {grid.lat.size:,} cells of "
            f"{label}. Name the `area` file of that grid."
        )
    if source and not grid.matches(source):
        wanted, available = (
            np.nan_to_num(sphere.unit_vectors(g.lat.ravel(), g.lon.ravel())) for g in (grid, source)
        )
        index, distance = sphere.nearest(wanted, available)
        if (distance > 0.05 * grid.diagonal_km.ravel())[np.isfinite(grid.lat.ravel())].any():
            raise InputError(
                f"{name}: its cells lie elsewhere than those of {label}. Name the `area` file of "
                "that grid."
            )
        values = values.ravel()[index]
    if not ((values > 0) & (values < 1e19)).any():
        raise InputError(f"{name}: '{variable}' has no positive area. Set `area.variable`.")
    return grid.with_areas(values.reshape(grid.lat.shape))
