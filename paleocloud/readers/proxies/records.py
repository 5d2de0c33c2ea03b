"""What every proxy reader is given, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers.tables import cells

ROLES = ("name", "lat", "lon", "value", "sd", "lower", "upper", "year", "age", "age_sd", "season",
         "proxy_type", "units", "archive", "direction", "species", "variable")  # fmt: skip
TEMPERATURE = "temperature"
UNREADABLE = "it cannot be read"
_MOST_LINES = 30


@dataclass(frozen=True)
class Options:
    """What a study says about reading. `columns` maps some of ROLES to a file's headings."""

    columns: Mapping[str, str] = field(default_factory=dict)
    time_units: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    compilation: str | None = None


@dataclass(frozen=True)
class Samples:
    """Years CE, values and their 1σ errors, NaN where unknown, with a row for each sample.

    `counts` is how the file tells time: "year", "age" or "none". `ensemble` is (sample, member).
    """

    counts: str
    year: Floats
    value: Floats
    sd: Floats
    age_sd: Floats
    ensemble: Floats | None = None

    def take(self, index: np.ndarray) -> "Samples":
        series = (x[index] for x in (self.year, self.value, self.sd, self.age_sd))
        ensemble = None if self.ensemble is None else self.ensemble[index]
        return Samples(self.counts, *series, ensemble)  # type: ignore[call-arg,arg-type]


@dataclass(frozen=True)
class Implied:
    """What a format implies of a record, unless the study says otherwise.

    `sd` is the error of samples without one. With an `offset` it tells only of change. Its
    `baseline` is "absolute" or "anomaly" where the file says so. With a `shared_error`, its
    samples in one step do not average their errors away. One that is a
    `bystander` shares its name with a temperature, and is only used on request. One that
    `may_repeat` can stand twice in its file. `season` serves if its own is not understood.
    """

    sd: float | None = None
    offset: bool = False
    baseline: str = ""
    shared_error: bool = False
    summer: bool = False
    bystander: bool = False
    may_repeat: bool = False
    season: str = ""
    units: str = ""


@dataclass(frozen=True)
class Record:
    """One series at one place. Its words are the file's own, and empty where the file has none.

    `quantity` is TEMPERATURE or the file's name for what was measured. `direction` is the sign of
    the stated response to climate. `cleaning` is 1 for reductive cleaning of Mg/Ca, 0 for oxidative.
    `material` is all else that the file says of what the values were measured in, and `remarks`
    are its free comments on them, which may or may not name a material. `core` is the part of
    its `name` that it shares with the other series of its core, if a table says so.
    """

    name: str
    lat: float
    lon: float
    samples: Samples
    source: str
    season: str = ""
    proxy_type: str = ""
    units: str = ""
    implied: Implied = Implied()
    quantity: str = ""
    archive: str = ""
    species: str = ""
    direction: int = 0
    cleaning: float = np.nan
    water_depth: float = np.nan
    material: str = ""
    remarks: str = ""
    core: str = ""

    @property
    def resolution(self) -> float:
        """The median number of years from one sampled time to the next."""
        years = np.unique(self.samples.year)
        return float(np.median(np.diff(years))) if len(years) > 1 else np.nan

    def dropped(self, reason: str, detail: str = "") -> "Dropped":
        return Dropped(self.name, reason, self.source, self.archive, detail)


class Dropped(NamedTuple):
    """A record or file that is left out. Many may share a `reason`; the `detail` is its own."""

    name: str
    reason: str
    source: str
    archive: str = ""
    detail: str = ""

    @property
    def cause(self) -> str:
        return f"{self.reason}: {self.detail}" if self.detail else self.reason


@dataclass(frozen=True)
class Reading:
    """A file's records, and those that it cannot supply."""

    records: list[Record]
    dropped: list[Dropped] = field(default_factory=list)


def place_name(lat: float, lon: float) -> str:
    """A name for a record that has none: '55S 73.3E'."""
    return f"{abs(lat):g}{'NS'[int(lat < 0)]} {abs(lon):g}{'EW'[int(lon < 0)]}"


def checked_place(lat: float, lon: float, where: str) -> tuple[float, float]:
    """A place given outside any table."""
    if not (abs(lat) <= 90 and abs(lon) <= 360):
        raise InputError(
            f"{where}: latitude {lat:g}, longitude {lon:g} is no place on Earth. Are they missing, "
            "or swapped?"
        )
    if lat == lon == 0:
        raise InputError(
            f"{where}: latitude 0, longitude 0 stands for an unknown place. Give the site's own."
        )
    return lat, lon


def direction_of(text: str) -> int:
    """+1 or -1 for a stated sign of response, and 0 for none."""
    word = text.strip().lower().replace("−", "-").removesuffix(".0")
    if word in ("positive", "pos", "direct", "+", "+1", "1"):
        return 1
    if word in ("negative", "neg", "inverse", "-", "-1"):
        return -1
    if word == "0" or cells.is_missing(word):
        return 0
    raise ValueError(f"'{text}' is no direction. Write positive or negative")


def summarise(many: Notes, notes: Notes) -> None:
    """Pass on notes of the form 'place: remark', each remark once for all its places."""
    for lines, say in ((many.read, notes.tell), (many.warnings, notes.warn)):
        places: dict[str, dict[str, None]] = {}
        for line in lines:
            place, _, remark = line.partition(": ")
            places.setdefault(remark, {})[place] = None
        remarks = list(places.items())
        for remark, where in remarks[:_MOST_LINES]:
            say(f"{listing(where, 3)}: {remark}")
        if rest := {place: None for _, where in remarks[_MOST_LINES:] for place in where}:
            say(f"{listing(rest, 3)}: further remarks. Read fewer files at once to see them.")
