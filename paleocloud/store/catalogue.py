"""A store's static STAC catalogue, by which its studies and runs are found over plain HTTP.

STORE/catalog.json names a collection for each study, and that an item for each run. Both are made
afresh from the folders, so whichever run writes last, and whatever a killed one left, they come right.
"""

import json
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pystac
import xarray as xr

from paleocloud.messages import log, redact
from paleocloud.store import files, runs
from paleocloud.store.runs import Run

_ROOT, _COLLECTION, _ID = "catalog.json", "collection.json", "paleocloud"
_EDGES = tuple(f"geospatial_{edge}" for edge in ("lon_min", "lat_min", "lon_max", "lat_max"))
_DESCRIBED = ("kind", "method", "format_version", "converged", "study_key")


def extent(result: xr.Dataset) -> dict[str, float]:
    """The attributes that bound a result's cell centres. West exceeds east across the date line."""
    if not {"lat", "lon"} <= result.variables.keys():
        return {}
    lat, lon = result["lat"].values, np.unique((result["lon"].values + 180) % 360 - 180)
    lon = lon[np.isfinite(lon)]
    gaps = np.diff(lon, prepend=lon[-1] - 360)
    first = int(np.argmax(gaps.round(3)))
    edges = lon[first], np.nanmin(lat), lon[first - 1], np.nanmax(lat)
    return dict(zip(_EDGES, map(float, edges), strict=True))


def study_names(store: str) -> list[str] | None:
    """None if the store has no catalogue."""
    return _linked(f"{store}/{_ROOT}", rf"\./results/([\w-]+)/{_COLLECTION}")


def run_ids(store: str, name: str) -> list[str] | None:
    return _linked(f"{store}/results/{name}/{_COLLECTION}", rf"\./({runs.RUN_ID})\.json")


def _linked(url: str, pattern: str) -> list[str] | None:
    if (document := _read(url)) is None:
        return None
    matches = (re.fullmatch(pattern, link.get("href", "")) for link in document.get("links", ()))
    return [match[1] for match in matches if match]


def _read(url: str) -> dict[str, Any] | None:
    """Empty if the file is there, but is something else."""
    try:
        document = files.read_json(url)
    except ValueError:
        return {}
    return document if document is None or isinstance(document, dict) else {}


def write_item(run: Run) -> None:
    attrs = run.attrs()
    box = [attrs[edge] for edge in _EDGES] if _EDGES[0] in attrs else None
    properties = {f"paleocloud:{key}": attrs[key] for key in _DESCRIBED if key in attrs}
    item = pystac.Item(run.id, _outline(*box) if box else None, box, run.started, properties)
    item.collection_id = run.name
    result = pystac.Asset(f"./{run.id}.zarr", media_type="application/vnd.zarr", roles=["data"])
    item.add_asset("result", result)
    if files.exists(run.report):
        report = pystac.Asset(f"./{run.id}.html", media_type="text/html", roles=["overview"])
        item.add_asset("report", report)
    links = {
        "root": f"../../{_ROOT}",
        "parent": f"./{_COLLECTION}",
        "collection": f"./{_COLLECTION}",
    }
    files.write(run.item, _encoded(item, links))


def refresh(store: str, *names: str) -> None:
    """Bring these studies up to date, with any that have never been catalogued; and then the root."""
    new = set(files.entries(f"{store}/results")) - set(study_names(store) or ())
    for name in sorted({*names, *new}):
        _until_settled(partial(runs.listed, store, name), _write_collection)
    if (root := _read(f"{store}/{_ROOT}")) is not None and root.get("id") != _ID:
        log.warning("%s/%s is not paleocloud's, so it is left as it is.", redact(store), _ROOT)
        return
    _until_settled(partial(_catalogued, store), partial(_write_root, store))


def _until_settled(look: Callable[[], list[Any]], write: Callable[[list[Any]], None]) -> None:
    """Look again after writing: a run that is not there by then will write after this one."""
    written = None
    while (current := look()) != written:
        write(current)
        written = current


def _catalogued(store: str) -> list[str]:
    folder = f"{store}/results"
    return [n for n in files.entries(folder) if files.exists(f"{folder}/{n}/{_COLLECTION}")]


def _write_root(store: str, names: list[str]) -> None:
    catalog = pystac.Catalog(_ID, "Network designs and climate reconstructions")
    catalog.clear_links()
    for name in names:
        catalog.add_link(_link("child", f"./results/{name}/{_COLLECTION}", name))
    files.write(f"{store}/{_ROOT}", _encoded(catalog, {"root": f"./{_ROOT}"}))


def _write_collection(published: list[Run]) -> None:
    if not published:
        return
    first, last = published[0], published[-1]
    present = files.entries(first.folder)
    everywhere = pystac.SpatialExtent([[-180.0, -90.0, 180.0, 90.0]])
    period = pystac.TemporalExtent([[first.started, last.started]])
    about = f"The runs of the study {first.name}. latest.json names the latest."
    collection = pystac.Collection(first.name, about, pystac.Extent(everywhere, period))
    collection.clear_links()
    for run in published:
        if f"{run.id}.json" not in present:
            write_item(run)
        collection.add_link(_link("item", f"./{run.id}.json"))
    links = dict.fromkeys(("root", "parent"), f"../../{_ROOT}")
    files.write(f"{first.folder}/{_COLLECTION}", _encoded(collection, links))


def _link(relation: str, href: str, title: str | None = None) -> pystac.Link:
    kind = pystac.MediaType.GEOJSON if relation == "item" else pystac.MediaType.JSON
    return pystac.Link(relation, href, kind, title)


def _encoded(node: pystac.STACObject, links: Mapping[str, str]) -> bytes:
    """With relative links alone, so that the store can be moved or served from anywhere."""
    node.add_links([_link(relation, href) for relation, href in links.items()])
    document = node.to_dict(include_self_link=False, transform_hrefs=False)
    return json.dumps(document, indent=1).encode()


def _outline(west: float, south: float, east: float, north: float) -> dict[str, Any]:
    spans = [(west, east)] if west <= east else [(west, 180), (-180, east)]
    rings = [[[a, south], [b, south], [b, north], [a, north], [a, south]] for a, b in spans]
    return {"type": "MultiPolygon", "coordinates": [[ring] for ring in rings]}
