"""Every record of a study, used or not, as `check` counts and lists them."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.messages import counted
from paleocloud.observations.records import Records
from paleocloud.readers.proxies.records import Dropped

_ABOUT = ("source", "archive", "proxy_type", "species", "quantity", "units", "season", "direction",
          "lat", "lon", "resolution")  # fmt: skip


def record_list(data: xr.Dataset) -> pd.DataFrame:
    """Those that a job was given, and then those that were left out in reading."""
    records = Records(data)
    table = pd.DataFrame(
        {"name": records["record"], "used": records.used, "reason": records["reason"], "detail": ""}
        | {key: records[key] for key in _ABOUT if key in data}
    )
    if "of_record" in data and "year" in data:
        years = pd.Series(records["year"]).groupby(records["of_record"])
        table = table.assign(samples=years.size(), first_year=years.min(), last_year=years.max())
    if left_out := json.loads(data.attrs.get("left_out", "[]")):
        unread = pd.DataFrame(left_out, columns=Dropped._fields).assign(used=False)
        table = pd.concat([table.convert_dtypes(), unread], ignore_index=True)
    return table


def record_counts(table: pd.DataFrame) -> list[str]:
    """Lines that count the records by archive, and those left out by reason."""
    lines = [f"Records: {np.sum(table['used']):,} of {len(table):,} are used."]
    if "archive" in table and (table["archive"] != "").any():
        stated = table["archive"].replace("", "not stated")
        spelling = stated.str.lower().str.replace(" ", "")
        used = table["used"].groupby(stated.groupby(spelling).transform("first"))
        lines.append("By archive:")
        for archive, count in used.size().sort_values(ascending=False, kind="stable").items():
            lines.append(f"  {archive}: {used.sum()[archive]:,} of {count:,} used")
    if len(reasons := table.loc[table["reason"] != "", "reason"].value_counts()):
        lines.append("Dropped, by reason:")
        lines += [f"  {reason}: {counted(count, 'record')}" for reason, count in reasons.items()]
    return lines
