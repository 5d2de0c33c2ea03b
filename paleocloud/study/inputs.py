"""The sections of a study that name its inputs."""

import calendar
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    FieldSerializationInfo,
    PrivateAttr,
    field_serializer,
    model_validator,
)

from paleocloud.messages import Notes, suggestion
from paleocloud.readers.fields.dates import CALENDARS, calendar_named
from paleocloud.study.base import (
    Count,
    Each,
    Input,
    KeyProblem,
    Number,
    Paths,
    Positive,
    Years,
    as_list,
    files_in,
)
from paleocloud.study.masks import AnyMask as AnyMask
from paleocloud.study.regions import AnyRegion as AnyRegion
from paleocloud.study.regions import Region as Region

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
GROUPINGS = ("files", "folders", "paths")
AVERAGES = ("annual", "monthly", "warmest-month", "coldest-month")


def _month(word: str) -> str | None:
    full = (name.lower() for name in calendar.month_name[1:])
    return next(
        (short for short, name in zip(MONTHS, full, strict=True) if word in (short, name)), None
    )


def month_range(text: str) -> str | None:
    """'April-March' as 'apr-mar', 'JJA' as 'jun-aug' and 'aug' as 'aug-aug'."""
    initials = "jfmamjjasond" * 2
    months = [_month(word.strip()) for word in text.lower().replace("–", "-").split("-")]
    if len(months) <= 2 and all(months):
        return f"{months[0]}-{months[-1]}"
    if 3 <= len(text) <= 12 and (start := initials.find(text.lower())) >= 0:
        return f"{MONTHS[start]}-{MONTHS[(start + len(text) - 1) % 12]}"
    return None


def _average(text: str) -> str:
    known = text.lower() if text.lower() in AVERAGES else month_range(text)
    if known is None:
        choices = (*AVERAGES, "apr-mar")
        raise ValueError(f"'{text}' is no average or month range. {suggestion(text, choices)}")
    return known


def _one_month(text: str) -> str:
    if month := _month(text.lower()):
        return month
    raise ValueError(f"'{text}' is no month. {suggestion(text, MONTHS)}")


def _season(text: str) -> str:
    if months := month_range(text):
        return months
    raise ValueError(f"'{text}' is no month range. Write it as jun-aug or JJA")


def _calendar(text: str) -> str:
    if known := calendar_named(text):
        return known
    raise ValueError(f"'{text}' is no calendar. {suggestion(text, CALENDARS)}")


class Areas(Input):
    """The areas of a field's cells, in any units."""

    path: str
    """A netCDF file or Zarr store on the field's grid."""
    variable: str | None = None
    """Optional where it has a usual name, or the file holds just one map."""


_PathAlone = BeforeValidator(lambda v: {"path": v} if isinstance(v, str) else v)


def _as_texts(value: Any) -> list[Any]:
    """A facet's values. A version may be written as a number."""
    return [str(item) if type(item) is int else item for item in as_list(value)]


_Values = Annotated[list[str], BeforeValidator(_as_texts), Field(min_length=1)]
Facets = Annotated[dict[str, _Values], Field(min_length=1)]


@dataclass(frozen=True)
class Found:
    """What a catalogue gave: the files of each member and of its control, by the member's name, and
    how they were chosen. `stated` holds the study's own values of the keys that were replaced."""

    members: dict[str, list[str]] = field(default_factory=dict)
    controls: dict[str, list[str]] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)
    stated: dict[str, Any] = field(default_factory=dict)


class FieldSpec(Input):
    """`[fields.NAME]`: a climate field."""

    IS_CONTROL: ClassVar[bool] = False
    _found: Found | None = PrivateAttr(None)

    path: Paths
    """netCDF files, Zarr stores or station tables: a path, URL, glob or list, joined along time.
    With `search`, the JSON file of an intake-esm catalogue."""
    search: Facets | None = None
    """The runs to take from a catalogue, as a member for each model:
    `{ experiment_id = "lgm", table_id = "Amon", variable_id = "tas" }`."""
    control_search: Facets | None = None
    """The facets in which each model's control differs from `search`, such as
    `{ experiment_id = "piControl" }`. `control` may name another catalogue to search."""
    engine: Annotated[str, Field(min_length=1)] | None = None
    """The xarray engine that opens `path` and `control`, where they do not say what they are:
    `pydap` or `netcdf4` for OPeNDAP, `kerchunk`, `zarr`, or any other that is installed."""
    variable: str | None = None
    """Optional where the file holds just one field."""
    average: Annotated[str, AfterValidator(_average)] = "annual"
    """`annual`; `monthly` (anomalies from the seasonal cycle); a month range such as `apr-mar`,
    labelled by its first month's year; `warmest-month`; or `coldest-month`."""
    year_start: Annotated[str, AfterValidator(_one_month)] | None = None
    """Where years begin for `warmest-month` and `coldest-month`: by default `jan`, and for an
    ensemble `oct`, the hydrological year."""
    years: Years | None = None
    """First and last year CE to keep."""
    region: AnyRegion | None = None
    """A [region](#a-region): a name, a mask, or `{ lat = [south, north], lon = [west, east] }`."""
    mask: AnyMask | None = None
    """A file, or `{ path, variable, invert }`, that is zero where cells should be left out."""
    area: Annotated[Areas, _PathAlone] | None = None
    """A file, or `{ path, variable }`, of the cells' areas, such as CMIP's `areacello`."""
    members: str | None = None
    """For an ensemble: the dimension that lists its members; `files` for one run a file, or a
    series of dated files; `folders` for one a folder; or `paths` for one an entry of `path`.
    With `search`, the facet that tells members apart, by default the model."""
    grid: Annotated[Number, Field(ge=0.05, le=90)] | Literal["coarsest"] | None = None
    """Regrid to cells of this many degrees, or to the size of the `coarsest` member's. A
    reconstruction does the latter by itself if its members' grids differ."""
    control: Paths | None = None
    """A run whose time mean is subtracted, member by member. It may be one map, on any grid."""
    reference_years: Years | None = None
    """Take each member as anomalies from its own mean over these years, in place of a `control`."""
    relative: bool = False
    """Whether the change from the control is in percent."""
    climatology: str | None = None
    """The absolute monthly means that a field of anomalies refers to; proxies are then absolute."""
    min_days: Annotated[Count, Field(le=28)] = 10
    """Station tables: the days that a month needs."""
    min_months: Annotated[Count, Field(le=12)] = 9
    """Station tables: the months that a year needs; a shorter season needs the same share."""
    screen: bool = False
    """Station tables: whether to drop days over 5 standard deviations from their station's mean for
    the calendar month, or for precipitation over 254 mm."""
    sheet: str | None = None
    """Station tables: the sheet of a workbook, where several could be the table."""
    encoding: str | None = None
    """Station tables: the code page of a text file that is not Unicode."""
    select: dict[str, Number | str] = {}
    """One value of each extra dimension, such as `{ plev = 92500 }`."""
    units: str | None = None
    """The values' units, where the file has none or wrong ones."""
    missing: Annotated[list[Number], Each] = []
    """Values that mark missing data, where the file does not declare them."""
    time_units: str | None = None
    """The time axis's units, where the file has none or wrong ones: `days since 1850-01-01`,
    `ka BP` or `yyyymmdd`."""
    calendar: Annotated[str, AfterValidator(_calendar)] | None = None
    """The time axis's calendar, where the file has none or a wrong one."""
    season: Annotated[str, AfterValidator(_season)] | None = None
    """The months that each value stands for, such as `jun-aug`, in a file of one season a year."""
    overlap: Literal["first", "last"] | None = None
    """Which file counts where two hold different values for one time: the one that starts first,
    or last."""
    time_stamp: Literal["start", "end"] | None = None
    """Whether stamps on the first of a month open or close their interval, if no bounds say."""

    @model_validator(mode="after")
    def _has_control(self) -> "FieldSpec":
        if self.control and self.reference_years:
            raise KeyProblem("reference_years", "control is set too. Keep one")
        if self.control_search and self.reference_years:
            raise KeyProblem("reference_years", "control_search is set too. Keep one")
        if self.relative and not (self.control or self.control_search or self.reference_years):
            raise KeyProblem("relative", "there is no control to be relative to. Add `control`")
        return self

    @model_validator(mode="after")
    def _has_one_catalogue(self) -> "FieldSpec":
        if self.control_search and not self.search:
            raise KeyProblem("control_search", "it says what differs from `search`. Add that")
        if self.search and len(self.path) > 1:
            raise KeyProblem("path", "`search` is for one catalogue. Name its JSON file alone")
        if self.control_search and len(self.control or ()) > 1:
            raise KeyProblem("control", "`control_search` is for one catalogue. Name just that")
        return self

    @field_serializer("path", "control", "members", "variable")
    def _as_stated(self, value: Any, info: FieldSerializationInfo) -> Any:
        """A result keeps the study as it was written, so that it can be run again."""
        return self._found.stated.get(info.field_name, value) if self._found else value

    @property
    def found(self) -> Found | None:
        return self._found

    def at(self, found: Found, **keys: Any) -> Self:
        """The field with `keys` replaced to name the files that were found."""
        spec = self.model_copy(update=keys)
        spec._found = replace(found, stated={key: getattr(self, key) for key in keys})
        return spec

    def inputs(self) -> list[str]:
        """The paths and patterns of every file that staging reads."""
        return [*self.path, *files_in(self)]

    @property
    def means(self) -> bool:
        """Whether a single map, or the 12 months of a climatology, will do."""
        return bool(self.members) or self.IS_CONTROL


class ControlSpec(FieldSpec):
    """A field's control, which need not have the field's members, levels, time axis or grid."""

    IS_CONTROL: ClassVar[bool] = True


class SitesSpec(Input):
    """`[sites]`: where records exist or could be taken."""

    path: str
    """A table, or `builtin://comboul-2015` or `builtin://evans-1998`. Their sites beyond the field are
    dropped with a note, and a table's with a warning."""
    max_distance_km: Positive | None = None
    """How far a site may be from the nearest valid cell; by default that cell's diagonal."""
    sheet: str | None = None
    """The sheet of a workbook, where several could be the table."""
    encoding: str | None = None
    """The code page of a text file that is not Unicode."""

    def inputs(self) -> list[str]:
        return [self.path]
