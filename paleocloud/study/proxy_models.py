"""The keys that say how records relate to the field."""

from typing import Annotated, Literal

from pydantic import Field

from paleocloud.study.base import Number, Positive, Section, Whole, Years
from paleocloud.study.proxies import Season


class LinearModel(Section):
    """A record's proxy model: value = intercept + slope × the field in its season, with an error."""

    slope: Number
    """Proxy units for each of the field's."""
    moisture_slope: Number = 0
    """The same for `reconstruct.moisture`."""
    intercept: Number = 0
    """The value where the field is zero."""
    error: Positive | None = None
    """Its standard deviation; by default the record's own."""
    season: Season | None = None
    """By default the record's own."""


class ProxyModels(Section):
    """The keys of a method that calibrates records, or is given their models."""

    proxy_model: Literal["direct", "calibrated", "bilinear"] | None = None
    """By default a record is calibrated unless it states the field's units and an error; `bilinear`
    calibrates on `moisture` too."""
    calibration: str | None = None
    """The field to calibrate on; by default the one observed."""
    calibration_years: Years | None = None
    """The years to calibrate on; by default all that overlap."""
    moisture: str | None = None
    """The prior's field of moisture, for bilinear models."""
    calibration_moisture: str | None = None
    """The field of moisture to calibrate on; by default `moisture`."""
    screen: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """Leave out calibrated records whose correlation has a p-value above this; by default none."""
    min_overlap: Annotated[Whole, Field(ge=4)] = 15
    """The years of overlap that a calibration needs."""
    seasons: list[Season] = []
    """Seasons to try beside each record's own; the best correlated is used."""
    linear: dict[str, LinearModel] = {}
    """Given proxy models, by the name of a record or a proxy type."""
