"""Synthetic proxy files from a list of columns, each a (name, units, cells) with any metadata."""

import io
import json
import zipfile

import numpy as np


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(f"bag/data/{name}", member)
    return content.getvalue()


def rows(columns, separator):
    cells = np.column_stack([np.array(column[2], object) for column in columns])
    return "".join(separator.join(map(str, row)) + "\n" for row in cells)


def headings(columns, form):
    return [form.format(name, units) if units else name for name, units, *_ in columns]


def csv(columns):
    count = len(columns[0][2])
    columns = [
        ("name", "", ["core"] * count),
        ("lat", "", [5] * count),
        ("lon", "", [6] * count),
        *columns,
    ]
    return ",".join(headings(columns, "{} ({})")) + "\n" + rows(columns, ",")


def pangaea(columns):
    head = "/* DATA DESCRIPTION:\nEvent(s):\tcore * LATITUDE: 5 * LONGITUDE: 6\n*/\n"
    return head + "\t".join(headings(columns, "{} [{}]")) + "\n" + rows(columns, "\t")


def noaa(columns):
    """A column's fourth entry is the kind of error that it is."""
    edges = {
        "Northernmost_Latitude": 5,
        "Southernmost_Latitude": 5,
        "Easternmost_Longitude": 6,
        "Westernmost_Longitude": 6,
    }
    names = [column[0].replace(" ", "_") for column in columns]
    head = "".join(f"# {edge}: {degrees}\n" for edge, degrees in edges.items())
    for name, (_, units, _, *error) in zip(names, columns, strict=True):
        head += f"## {name}\t,,{''.join(error)},{units},,,,,N\n"
    return head + "\t".join(names) + "\n" + rows(columns, "\t")


def lipd(*tables, ensembles=(), place=(5, 6), **metadata):
    """A column's fourth entry is its metadata, and cells of (sample, member) are an ensemble."""
    members = {}

    def described(columns):
        members[name := f"{len(members)}.csv"] = rows(columns, ",")
        found, last = [], 0
        for variable, units, cells, *about in columns:
            numbers = list(range(last + 1, (last := last + np.size(cells[0])) + 1))
            found.append(
                {"variableName": variable, "units": units, "number": numbers} | dict(*about)
            )
        return {"filename": name, "columns": found}

    metadata |= {
        "geo": {"geometry": {"coordinates": place[::-1]}},
        "paleoData": [{"measurementTable": list(map(described, tables))}],
        "chronData": [{"model": [{"ensembleTable": [described(each)]}]} for each in ensembles],
    }
    return zipped({"metadata.jsonld": json.dumps(metadata), **members})
