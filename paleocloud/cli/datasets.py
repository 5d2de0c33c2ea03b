"""The commands about data sets that have names."""

import json
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from paleocloud.messages import InputError, redact, size_text

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def datasets(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME...]", help="Default: all of them.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the data sets that a study can name as dataset://NAME. Nothing is downloaded."""
    from paleocloud.datasets import cache, catalogue

    listed = list(map(catalogue.named, names or catalogue.every()))
    if as_json:
        entries = [
            one.credit() | {"files": one.files, "fetched": cache.is_fetched(one)} for one in listed
        ]
        print(json.dumps({"datasets": entries}))
        return
    for one, following in zip(listed, [*listed[1:], None], strict=True):
        fetched = ", fetched" * cache.is_fetched(one)
        print(f"{one.name} ({size_text(one.size)}{fetched})\n{_indented(one.description)}.")
        if (
            following is None
            or following.citation != one.citation
            or following.licence != one.licence
        ):
            link = f" https://doi.org/{one.doi}" * bool(one.doi)
            print(_indented(f"Licence: {one.licence}. Cite: {one.citation}{link}"), end="\n\n")


def _indented(text: str) -> str:
    return textwrap.indent(textwrap.fill(text, 96, break_on_hyphens=False), "    ")


def fetch(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME...", help="With --mirror, by default all of them."),
    ] = None,
    mirror: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="Also write a folder that PALEOCLOUD_MIRROR can name."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Download data sets ahead of a run, and check them against their hashes."""
    from paleocloud.datasets import cache, catalogue

    if not (names or mirror):
        raise InputError("Name the data sets to fetch. `paleocloud datasets` lists them.")
    if mirror and "://" in mirror:
        raise InputError(f"--mirror {redact(mirror)}: name a folder, and then copy that there.")
    wanted = list(map(catalogue.named, names or catalogue.every()))
    place = Path(mirror).expanduser().absolute() if mirror else cache.folder()
    for one in wanted:
        if mirror:
            cache.copy_to_mirror(one, place)
        else:
            cache.fetch(one)
    fetched = [one.name for one in wanted]
    print(
        json.dumps({"datasets": fetched, "folder": str(place)})
        if as_json
        else f"{place} has {', '.join(fetched)}."
    )
