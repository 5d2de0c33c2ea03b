"""Gridded files gathered into fields, and a field's section of a study."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from paleocloud.first_study.draft import Draft
from paleocloud.first_study.gridded_files import Gridded
from paleocloud.first_study.names import data_set_of
from paleocloud.kernels.arrays import Floats
from paleocloud.messages import counted, listing
from paleocloud.remote import urls

Box = dict[str, list[int]]
_GRIDS_DEG = (0.25, 0.5, 1, 2, 3, 4, 5, 7.5, 10, 15)
_MARGIN_DEG = 5


@dataclass(frozen=True)
class FieldSet:
    """The files of one field, which are pieces of a run or an ensemble's members, and any control."""

    files: list[Gridded]
    control: "FieldSet | None" = None

    @property
    def first(self) -> Gridded:
        return self.files[0]

    @property
    def paths(self) -> list[str]:
        return [file.path for file in self.files]

    @property
    def name(self) -> str:
        return self.first.name

    @property
    def years(self) -> tuple[int, int] | None:
        spans = [file.years for file in self.files if file.years]
        return (min(s[0] for s in spans), max(s[1] for s in spans)) if spans else None

    @property
    def members(self) -> str | None:
        """Files are pieces of one run if each starts where another ends."""
        if self.first.members or len(self.files) == 1:
            return self.first.members
        spans = sorted(file.years for file in self.files if file.years)
        apart = all(later[0] >= earlier[1] for earlier, later in pairwise(spans))
        dates = {re.sub(r"\d{4,}", "", urls.file_name(path)) for path in self.paths}
        return None if apart and (len(spans) > 1 or len(dates) == 1) else "files"

    def write(self, draft: Draft, name: str, why: str) -> None:
        section, first = f"fields.{name}", self.first
        draft.set_paths(section, "path", self.paths, why)
        draft.renamed.setdefault(f"fields.{first.read_as}", []).append(section)
        if first.choices:
            draft.set(section, "variable", first.variable, f"It also has {listing(first.choices)}.")
        if first.select:
            draft.set(section, "select", dict(first.select), "The nearest to the surface.")
        if self.members == "files":
            why = f"The {len(self.files)} files are no pieces of one run, so they are an ensemble."
            draft.set(section, "members", "files", why)
        elif self.members:
            draft.set(section, "members", self.members, "This dimension lists an ensemble.")
        if self.control:
            why = "The records look like anomalies, so each member's control is taken away."
            draft.set_paths(section, "control", self.control.paths, why)

    def cells_within(self, box: Box | None) -> Floats:
        """(2, cell): their latitudes, and their longitudes east of the box's western edge."""
        south, north = box["lat"] if box else (-90, 90)
        west, east = box["lon"] if box else (0, 360)
        lat, lon = self.first.grid.lat.ravel(), (self.first.grid.lon.ravel() - west) % 360
        inside = (south <= lat) & (lat <= north) & (lon <= ((east - west) % 360 or 360))
        return np.array([lat[inside], lon[inside]])


def gathered(files: list[Gridded]) -> list[FieldSet]:
    """Each run's control is that of the same variable, and of the same period if it names one."""
    groups = defaultdict(list)
    for file in files:
        # Data sets of instruments, and whole ensembles, differ in more than their dates.
        source = re.sub(r"\d{4,}", "", file.path) if file.observed or file.members else ""
        groups[file.variable, file.role, file.period, source, data_set_of(file.path)].append(file)
    sets = [FieldSet(group) for group in groups.values()]
    controls, fields = [field_set for field_set in sets if field_set.first.role == "control"], []
    for field in (field for field in sets if field.first.role == "field"):
        alike = [
            control
            for control in controls
            if control.first.variable == field.first.variable
            and control.first.period in (None, field.first.period)
            and (control.members == field.members or (field.members and not control.members))
        ]
        alike.sort(key=lambda control: (control.members != field.members, not control.first.period))
        fields.append(replace(field, control=next(iter(alike), None)))
    paired = {id(field.control) for field in fields}
    return fields + [control for control in controls if id(control) not in paired]


def box_around(lat: Floats, lon: Floats) -> Box | None:
    """With a margin; None if the places are spread over more than a fifth of the globe."""
    east_of = np.sort(lon % 360)
    gaps = np.diff(east_of, append=east_of[0] + 360)
    west = int(east_of[(gaps.argmax() + 1) % len(gaps)] + 180) % 360 - 180 - _MARGIN_DEG
    width = int(360 - gaps.max()) + 2 * _MARGIN_DEG + 2
    south, north = max(int(lat.min()) - _MARGIN_DEG, -90), min(int(lat.max()) + _MARGIN_DEG, 90)
    if width * (north - south) > 360 * 180 / 5 or width >= 360:
        return None
    return {"lat": [south, north], "lon": [(end + 180) % 360 - 180 for end in (west, west + width)]}


def limit_size(
    draft: Draft, fields: dict[str, FieldSet], most: int, box: Box | None = None
) -> None:
    """Cut fields of over `most` cells to the `box`, and regrid them if that is not enough."""
    lead = max(fields.values(), key=lambda field: field.first.grid.lat.size)
    if lead.first.grid.lat.size <= most or lead.first.grid.names is not None:
        return
    box = box if box and lead.cells_within(box).size else None
    lat, lon = lead.cells_within(box)
    east_of = np.unique(lon)
    area = np.ptp(lat) * (360 - np.diff(east_of, append=east_of[0] + 360).max())
    size = next(deg for deg in _GRIDS_DEG if area / deg**2 <= most)
    for name in fields:
        if box:
            draft.set(f"fields.{name}", "region", box, "Around the records.")
        if len(lat) > most:
            why = f"Coarser than its {counted(len(lat), 'cell')}, so that a first run is quick."
            draft.set(f"fields.{name}", "grid", size, why)
