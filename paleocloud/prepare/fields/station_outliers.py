"""The screening of daily station values. Mauger et al. (2013), §2.2."""

import numpy as np
import pandas as pd

from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare.fields.station_markers import PRECIPITATION
from paleocloud.prepare.units import mm_a_year

_MOST_SD = 5
_MOST_MM = 254


def screened(rows: pd.DataFrame, heading: str, units: str, label: str, notes: Notes) -> pd.Series:
    """The rows' values without their outliers."""
    values = rows["value"]
    if not rows.duplicated(["name", "year", "month"]).any():
        notes.warn(f"{label}: `screen` is for daily values, and these are not. Remove it.")
        return values
    rate = mm_a_year(units) or mm_a_year(f"{units}/day")
    if PRECIPITATION.match(heading) or rate:
        if not rate:
            raise InputError(
                f"{label}: `screen` needs to know how much a value of '{heading}' is. "
                'Set `units`, such as "mm" or "in".'
            )
        far = np.round(values * rate / (mm_a_year("mm/day") or 1), 6) > _MOST_MM
        rule = f"over {_MOST_MM} mm"
    else:
        months = values.groupby([rows["name"], rows["month"]], observed=True)
        far = (values - months.transform("mean")).abs() > _MOST_SD * months.transform("std")
        rule = f"over {_MOST_SD} standard deviations from the station's mean for the calendar month"
    if far.any():
        days = (
            f"{day.value:g} at {day.name} on {day.year}-{day.month:02}-{day.day:02}"
            for day in rows[far].itertuples()
        )
        notes.warn(f"{label}: screened out {counted(far.sum(), 'day')} {rule}: {listing(days, 6)}.")
    else:
        notes.tell(f"{label}: no day is {rule}.")
    return values.mask(far)
