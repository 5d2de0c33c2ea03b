"""What every proxy reader is given, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, listing

ROLES = ("name", "lat", "lon", "value", "sd", "lower", "upper", "year", "age", "age_sd", "season",
         "proxy_type", "units")  # fmt: skip
_MOST_LINES = 30


@dataclass(frozen=True)
class Options:
    """What a study says about reading. `columns` maps some of ROLES to a file's headings."""

    columns: Mapping[str, str] = field(default_factory=dict)
    time_units: str | None = None
    sheet: str | None = None
    encoding: str | None = None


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

    `sd` is the error of samples without one. With an `offset` it is only good as an anomaly. With
    a `shared_error`, its samples in one step do not average their errors away.
    """

    sd: float | None = None
    offset: bool = False
    shared_error: bool = False
    summer: bool = False


@dataclass(frozen=True)
class Record:
    """One series at one place. Its words are the file's own, and empty where the file has none."""

    name: str
    lat: float
    lon: float
    samples: Samples
    source: str
    season: str = ""
    proxy_type: str = ""
    units: str = ""
    implied: Implied = Implied()


@dataclass(frozen=True)
class Reading:
    """A file's records, and the name of each that it cannot supply, with the reason."""

    records: list[Record]
    dropped: list[tuple[str, str]] = field(default_factory=list)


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
    return lat, lon


def summarise(many: Notes, notes: Notes) -> None:
    """Pass on notes of the form 'place: remark', each remark once for all its places."""
    for lines, say in ((many.read, notes.tell), (many.warnings, notes.warn)):
        places: dict[str, list[str]] = {}
        for line in lines:
            place, _, remark = line.partition(": ")
            places.setdefault(remark, []).append(place)
        remarks = list(places.items())
        for remark, where in remarks[:_MOST_LINES]:
            say(f"{listing(where, 3)}: {remark}")
        if rest := {place: None for _, where in remarks[_MOST_LINES:] for place in where}:
            say(f"{listing(rest, 3)}: further remarks. Read fewer files at once to see them.")
