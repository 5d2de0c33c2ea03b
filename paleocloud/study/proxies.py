"""The section of a study that names its proxy records."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from paleocloud.messages import suggestion
from paleocloud.readers.proxies.folders import files_of, is_folder
from paleocloud.readers.proxies.records import ROLES
from paleocloud.study.base import (
    Each,
    Input,
    KeyProblem,
    Number,
    Paths,
    Positive,
    Section,
    Years,
    as_list,
    files_in,
)
from paleocloud.study.inputs import MONTHS, AnyRegion, month_range
from paleocloud.study.marine import MarineModel

SEASON_ADVICE = "Write annual, summer, winter, or months such as jun-aug"
_WARM, _COLD = "(summer|warm|warmest|growing)", "(winter|cold|coldest)"
_SPAN = r"( ?(season|months?|quarter( yr)?|only|mean|\+))*"
_SEASONS = {
    "annual": r"(mean )?(ann|annual|yearly|year|all year|year round)( mean)?|.*sub ?annual.*"
    rf"|({_WARM}{_SPAN} ?(\+|and) {_COLD}|{_COLD}{_SPAN} ?(\+|and) {_WARM}){_SPAN}",
    "summer": rf"(local |mean )?{_WARM}{_SPAN}",
    "winter": rf"(local |mean )?{_COLD}{_SPAN}",
}


def season_of(text: str) -> str | None:
    """'Summer' as 'summer'; 'JJA', '6 7 8' or 'Jun Jul Aug' as 'jun-aug'; '1-12' as 'annual'."""
    plain = re.sub(r"[\s_-]+", " ", text.lower()).strip()
    for season, pattern in _SEASONS.items():
        if re.fullmatch(pattern, plain):
            return season
    # LiPD writes last year's December as -12.
    named = re.sub(
        r"(?:(?<![^\s,;])-(?=\d))?\b(1[0-2]|0?[1-9])\b",
        lambda n: MONTHS[int(n[1]) - 1],
        text.strip(),
    )
    months = month_range(named) or _run_of_months(re.split(r"[\s,;]+", named))
    return "annual" if months == "jan-dec" else months


def _run_of_months(words: list[str]) -> str | None:
    months = [(month_range(word) or "")[:3] for word in words]
    consecutive = all(months) and len(months) <= 12 and " ".join(months) in " ".join(MONTHS * 2)
    return f"{months[0]}-{months[-1]}" if consecutive else None


def _season(text: str) -> str:
    if season := season_of(text):
        return season
    raise ValueError(f"'{text}' is no season. {SEASON_ADVICE}")


def _roles(columns: dict[str, str]) -> dict[str, str]:
    for role, heading in columns.items():
        if role not in ROLES:
            swapped = f'Write {heading} = "{role}": our name, then the file\'s.'
            raise KeyProblem(
                role, f"unknown key. {swapped if heading in ROLES else suggestion(role, ROLES)}"
            )
    if {"year", "age"} <= columns.keys():
        raise ValueError("both year and age are named. Keep one")
    if "sd" in columns and columns.keys() & {"lower", "upper"}:
        raise ValueError("both sd and a bound are named. Keep one kind of error")
    return columns


Season = Annotated[str, AfterValidator(_season)]
Names = Annotated[list[str], BeforeValidator(as_list)]


class Keep(Section):
    """`[proxies.keep]`: only the records that meet all of these are used."""

    archive: Names | None = None
    """Archives, such as `coral`, `wood` or `lake sediment`, whatever their case or spacing."""
    proxy: Names | None = None
    """Kinds of proxy or measured quantities, such as `Sr/Ca`, `ring width` or `temperature`."""
    season: Annotated[list[Season], BeforeValidator(as_list)] | None = None
    """Seasons. `summer` and `winter` include the month ranges that centre on them at the site."""
    resolution: Positive | None = None
    """The most years that a record's samples may typically (as a median) be apart."""
    length: Positive | None = None
    """The fewest years that a record must cover."""
    region: AnyRegion | None = None
    """A [region](#a-region), as for a field."""


class Drop(Section):
    """`[proxies.drop]`: the records that meet any of these are left out, whatever `keep` says."""

    archive: Names = []
    """Archives, matched as in `keep`."""
    proxy: Names = []
    """Kinds of proxy or measured quantities, matched as in `keep`."""


class ProxiesSpec(Input):
    """`[proxies]`: the records that a reconstruction is made from."""

    path: Paths
    """A path, URL, glob or list; the files may be of different formats. A zip or folder stands for
    the LiPD files in it."""
    format: (
        Literal["table", "grid", "hoffman", "shakun", "marcott", "lipd", "pangaea", "noaa"] | None
    ) = None
    """By default each file's format is told from its content."""
    columns: Annotated[dict[str, Annotated[str, Field(min_length=1)]], AfterValidator(_roles)] = {}
    """The file's heading or variable for any of `name`, `lat`, `lon`, `value`, `sd`, `lower` and
    `upper` (the ±2σ bounds), `year`, `age`, `age_sd`, `season`, `proxy_type`, `units`, `archive`,
    `direction`, `species` and `variable` (what each row of a long table measures)."""
    compilation: str | None = None
    """The compilation whose flags choose the records of LiPD files, where they name several."""
    time_units: Literal["CE", "BP", "ka", "Ma", "b2k", "ka b2k"] | None = None
    """How time is counted where a file does not say. BP, ka and Ma count back from 1950."""
    sd: Positive | None = None
    """The 1σ error of samples that have none, in the values' units."""
    age_sd: Annotated[Number, Field(ge=0)] | None = None
    """The 1σ age error, in years, of samples that have none."""
    units: str | None = None
    """The units of records that state none."""
    season: Season | None = None
    """The season of records that state none: `annual` (the default), local `summer` or `winter`,
    or a month range such as `jun-aug`."""
    control: Paths | None = None
    """Records of the same cores in another period, such as the Late Holocene. Each record is taken
    less that of its core and proxy there, and is left out if it has none."""
    reference_years: Years | None = None
    """Take each record as anomalies from its own mean over these years CE."""
    models: Annotated[list[MarineModel], Each] = []
    """Your own models of marine proxies, which come before the built-in ones."""
    ice_volume: Number | None = None
    """How much heavier seawater's δ18O was than today, in ‰: 1.05 at the Last Glacial Maximum. By
    default it follows each sample's age."""
    summer: Names | None = None
    """Records that sense local summer. By default, 19 of the Hoffman workbook's and no others."""
    records: Names | None = None
    """The only records to keep, by name."""
    exclude: Names = []
    """Records to leave out, by name."""
    keep: Keep = Keep()
    """Conditions that records must meet."""
    drop: Drop = Drop()
    """Archives and kinds of proxy to leave out."""
    sheet: str | None = None
    """The sheet of a workbook, where several could be the table."""
    encoding: str | None = None
    """The code page of a text file that is not Unicode."""

    @model_validator(mode="after")
    def _something_is_kept(self) -> "ProxiesSpec":
        if self.records == []:
            raise KeyProblem("records", "the list is empty. Name some, or remove it to keep all")
        if self.control and self.reference_years:
            raise KeyProblem("reference_years", "control is set too. Keep one")
        return self

    def inputs(self) -> list[str]:
        paths = [*self.path, *(self.control or ())]
        files = [url for path in paths for url in (files_of(path) if is_folder(path) else [path])]
        core_tops = [model.core_tops for model in self.models if model.core_tops]
        return files + core_tops + files_in(self)
