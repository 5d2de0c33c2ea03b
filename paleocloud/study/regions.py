"""A region as a study writes it: a name, a box, a mask, land or sea, or several of these at once."""

import os
import re
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, model_validator

from paleocloud.messages import suggestion
from paleocloud.remote import urls
from paleocloud.study.base import KeyProblem, Number, Section
from paleocloud.study.masks import AnyMask, is_array

_ALL_LAT, _ALL_LON = (-90, 90), (0, 360)


@dataclass(frozen=True)
class _Named:
    """A region's name in a sentence, and the keys that the name stands for."""

    title: str
    keys: dict[str, Any] = field(default_factory=dict)


# Results label these by their edges, as they have since they were the only names.
_LABELLED_BY_EDGES = {
    "global": _Named("the globe"),
    "tropics": _Named("the tropics", {"lat": (-35, 35)}),
    "nino12": _Named("the Niño 1+2 region", {"lat": (-10, 0), "lon": (270, 280)}),
    "nino3": _Named("the Niño 3 region", {"lat": (-5, 5), "lon": (210, 270)}),
    "nino34": _Named("the Niño 3.4 region", {"lat": (-5, 5), "lon": (190, 240)}),
    "nino4": _Named("the Niño 4 region", {"lat": (-5, 5), "lon": (160, 210)}),
    "eastern-tropical-pacific": _Named(
        "the eastern tropical Pacific", {"lat": (-25, 25), "lon": (210, 280)}
    ),
    "north-atlantic": _Named("the North Atlantic", {"lat": (25, 80), "lon": (300, 345)}),
}
CONTINENTS = (
    "africa", "antarctica", "asia", "australia", "europe", "greenland", "north-america", "oceania",
    "south-america",
)  # fmt: skip
NAMED_REGIONS = {
    **_LABELLED_BY_EDGES,
    "northern-hemisphere": _Named("the Northern Hemisphere", {"lat": (0, 90)}),
    "southern-hemisphere": _Named("the Southern Hemisphere", {"lat": (-90, 0)}),
    "arctic": _Named("the Arctic", {"lat": (60, 90)}),
    "land": _Named("land", {"surface": "land"}),
    "sea": _Named("the sea", {"surface": "sea"}),
    **{name: _Named(name.replace("-", " ").title(), {"surface": "land"}) for name in CONTINENTS},
}
_OTHER_NAMES = {
    "nh": "northern-hemisphere",
    "sh": "southern-hemisphere",
    "ocean": "sea",
    "globe": "global",
}


def _bare(name: str) -> str:
    return re.sub(r"^the |[\s_.+-]", "", name.lower().replace("ñ", "n"))


_BY_BARE_NAME = {_bare(name): name for name in NAMED_REGIONS} | _OTHER_NAMES


def _known_name(text: str) -> str:
    if name := _BY_BARE_NAME.get(_bare(text)):
        return name
    raise ValueError(f"no region is called '{text}'. {suggestion(text, NAMED_REGIONS)}")


def _surface(value: Any) -> Any:
    return _BY_BARE_NAME.get(_bare(value), value) if isinstance(value, str) else value


class Region(Section):
    """The cells whose centres meet every condition given. A box includes its edges."""

    name: str | None = None
    """A named region, for the other keys to narrow."""
    lat: tuple[Number, Number] = _ALL_LAT
    """Southern and northern edge."""
    lon: tuple[Number, Number] = _ALL_LON
    """Eastward from the first longitude to the second, in either convention."""
    surface: Annotated[Literal["land", "sea"] | None, BeforeValidator(_surface)] = None
    """Only today's land, or today's sea."""
    mask: AnyMask | None = None
    """A file, or `{ path, variable, invert }`, that is zero outside the region."""

    @model_validator(mode="before")
    @classmethod
    def _with_keys_of_name(cls, data: Any) -> Any:
        if not (isinstance(data, dict) and isinstance(data.get("name"), str)):
            return data
        name = _known_name(data["name"])
        return NAMED_REGIONS[name].keys | data | {"name": name}

    @model_validator(mode="after")
    def _on_earth(self) -> "Region":
        if max(map(abs, self.lat)) > 90:
            raise KeyProblem(
                "lat", f"{list(self.lat)} is outside -90..90. Are lat and lon swapped?"
            )
        if self.lat[0] > self.lat[1]:
            raise KeyProblem("lat", f"{list(self.lat)} holds no cell. Give the southern edge first")
        if max(map(abs, self.lon)) > 720:
            raise KeyProblem("lon", f"{list(self.lon)} are no longitudes. Give degrees east")
        for key, value in self._keys_of_name.items():
            if getattr(self, key) != value:
                raise KeyProblem(key, f"'{self.name}' sets it already. Remove it, or the name")
        return self

    @property
    def _keys_of_name(self) -> dict[str, Any]:
        return NAMED_REGIONS[self.name].keys if self.name else {}

    @property
    def _own_keys(self) -> set[str]:
        """The conditions that go beyond those of its name."""
        return set(self.changed()) - {"name", *self._keys_of_name}

    @property
    def continent(self) -> str | None:
        return self.name if self.name in CONTINENTS else None

    @property
    def omits_equator(self) -> bool:
        """The equator counts as northern, so that each cell lies in just one hemisphere."""
        return self.name == "southern-hemisphere"

    @property
    def is_box(self) -> bool:
        return not (self.surface or self.mask)

    @property
    def label(self) -> str:
        """What a result's variables and attributes call it."""
        return self._edges if self.name in _LABELLED_BY_EDGES and self.is_box else str(self)

    @property
    def _edges(self) -> str:
        return f"lat {self.lat[0]:g} to {self.lat[1]:g}, lon {self.lon[0]:g} to {self.lon[1]:g}"

    @property
    def _conditions(self) -> tuple[object, ...]:
        """A name for a box is that box, so "global" equals `Region()`."""
        return self.lat, self.lon, self.surface, self.mask, self.continent, self.omits_equator

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Region) and self._conditions == other._conditions

    def __hash__(self) -> int:
        return hash(self._conditions)

    def __str__(self) -> str:
        own = self._own_keys
        names = (self.surface if "surface" in own else None, self.name)
        parts = [NAMED_REGIONS[name].title for name in names if name]
        parts += [str(self.mask)] if self.mask else []
        parts += [self._edges] if own & {"lat", "lon"} or not parts else []
        return " within ".join(filter(None, (parts[0], " and ".join(parts[1:]))))


def names_mask(value: Any) -> bool:
    """Whether a region that is written as one value is a mask's file, and not a name."""
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    return urls.is_url(value) or bool(re.search(r"\.(nc4?|nc\.gz|zarr/?)$", value.lower()))


def _region(value: Any) -> Any:
    if names_mask(value) or is_array(value):
        return {"mask": value}
    if not isinstance(value, str | dict | Region):
        raise ValueError(
            "expected a region's name, a mask (a file or a DataArray), or a table such as "
            f"{{ lat = [30, 60], lon = [-10, 40] }}, not a value of type {type(value).__name__}"
        )
    return {"name": value} if isinstance(value, str) else value


AnyRegion = Annotated[Region, BeforeValidator(_region)]
