"""Core tops: a proxy's modern values, with the temperature at each."""

import numpy as np
import pandas as pd

from paleocloud.messages import Notes, counted
from paleocloud.readers.tables.hemispheres import with_signs
from paleocloud.readers.tables.table import PLACE, read_table

_OPTIONAL = {"species": ("foram",), "d18osw": ("seawater",)}


def read_core_tops(url: str, value: str, temperature: str, notes: Notes) -> pd.DataFrame:
    """`lat`, `lon`, `value`, `temperature`, `species` and `seawater`, from the columns so headed."""
    named = {f"={heading}": (heading,) for heading in (value, temperature)}
    known = {"lat": PLACE["lat"], "lon": PLACE["lon"], **named, **_OPTIONAL}
    table = read_table(url, known, ("lat", "lon", value, temperature), notes)
    lat, lon = with_signs(table, notes).places()
    species = np.array(table.columns["species"], object) if "species" in table else ""
    columns = {"value": value, "temperature": temperature, "seawater": "d18osw"}
    rows = pd.DataFrame(
        {"lat": lat, "lon": lon, "species": species}
        | {key: table.numbers(heading) for key, heading in columns.items()}
    )
    table.require(
        ~(abs(rows["temperature"].to_numpy() - 20) > 25),
        lambda i: f"{rows['temperature'][i]:g} is no sea temperature. Give it in °C",
    )
    if lacking := int(rows[["value", "temperature"]].isna().any(axis=1).sum()):
        notes.warn(
            f"{table.name}: left out {counted(lacking, 'core top')} without {value} or {temperature}."
        )
    return rows.dropna(subset=["value", "temperature"], ignore_index=True)
