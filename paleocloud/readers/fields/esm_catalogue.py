"""An intake-esm catalogue: a table with a row for each file or store, and a column for each facet."""

import difflib
import io
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from paleocloud.messages import InputError, listing, redact, suggestion
from paleocloud.readers.extras import optional_library
from paleocloud.remote import engines, storage_options, urls

Search = Mapping[str, list[str]]
_ENGINES = {
    "reference": "kerchunk",
    "opendap": "netcdf4",
}  # files in other formats say what they are
_COMPRESSION: dict[str, Any] = {"gz": "gzip", "bz2": "bz2"}


@dataclass(frozen=True)
class Catalogue:
    """`options` are the section's storage options, and `datastore` is intake-esm's."""

    url: str
    options: dict[str, Any]
    datastore: Any

    @property
    def name(self) -> str:
        return urls.file_name(self.url)

    @property
    def facets(self) -> list[str]:
        return list(self.datastore.df.columns)

    @property
    def variable_facet(self) -> str | None:
        control = self.datastore.esmcat.aggregation_control
        stated = [control.variable_column_name] if control else []
        return next(
            (key for key in (*stated, "variable_id", "variable") if key in self.facets), None
        )

    @property
    def run_facets(self) -> list[str]:
        """The facets by which the catalogue says that two files are not periods of one run."""
        control = self.datastore.esmcat.aggregation_control
        if control is None:
            return []
        apart = [a.attribute_name for a in control.aggregations if a.type != "join_existing"]
        return [*control.groupby_attrs, *apart]

    def search(self, search: Search, key: str) -> pd.DataFrame:
        """The rows that match every facet. `key` is the study's key, for messages."""
        found = self.datastore
        met: list[str] = []
        for facet, values in search.items():
            if facet not in self.facets:
                raise InputError(
                    f"{self.name}: {key} names the facet '{facet}', which the catalogue lacks. "
                    f"{suggestion(facet, self.facets)}"
                )
            asked = f"{facet} = {' or '.join(map(repr, values))}"
            try:
                narrower = found.search(**{facet: values})
            except (ValueError, re.error):
                raise InputError(
                    f"{self.name}: in {key}, {asked} is no regular expression. Write `.*` for any text."
                ) from None
            if narrower.df.empty:
                among = f" with {listing(met)}" if met else ""
                raise InputError(
                    f"{self.name}: {key} finds nothing, because no entry{among} has {asked}. The "
                    f"nearest values are {_nearest(values[0], found.df[facet])}. Set {facet} in {key}."
                )
            found = narrower
            met.append(asked)
        return found.df

    def files(self, rows: pd.DataFrame, engine: str | None) -> list[str]:
        """The rows' paths and URLs, ready to be opened. A stated engine replaces their format's."""
        assets, files = self.datastore.esmcat.assets, []
        for _, row in rows.sort_values(assets.column_name).iterrows():
            url = _beside(self.url, row[assets.column_name], self.options)
            form = assets.format.value if assets.format else row[assets.format_column_name]
            files.append(
                engines.with_engine(url, engine or engines.engine_of(url) or _ENGINES.get(form))
            )
        return list(dict.fromkeys(files))


def open_catalogue(url: str, options: dict[str, Any]) -> Catalogue:
    """The files are fetched here, since intake-esm neither tries again nor hides credentials."""
    url, name = storage_options.detached(url)[0], urls.file_name(url)
    intake_esm = optional_library("intake_esm", "catalogues", name)
    text = urls.read_bytes(_beside(url, url, options))
    try:
        description = json.loads(text)
        model = intake_esm.cat.ESMCatalogModel.model_validate(description)
    except ValueError as error:
        first = error.errors()[0] if hasattr(error, "errors") else None
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}" if first else "it is not JSON"
        raise InputError(
            f"{name}: this is no intake-esm catalogue ({cause}). Name the catalogue's JSON file, or "
            "remove `search`."
        ) from None
    if model.catalog_file:
        table = _read_table(_beside(url, model.catalog_file, options))
    else:
        table = pd.DataFrame(model.catalog_dict or [], dtype=object).fillna("").astype(str)
    for column in filter(None, (model.assets.column_name, model.assets.format_column_name)):
        if column not in table or table.empty:
            raise InputError(
                f"{name}: its table has no entries under '{column}'. Check its `assets` and "
                "`catalog_file`."
            )
    return Catalogue(url, options, intake_esm.esm_datastore({"esmcat": description, "df": table}))


def _beside(catalogue: str, path: str, options: dict[str, Any]) -> str:
    """A path that a catalogue gives, which may be relative to its folder."""
    url = urls.absolute(path, re.sub(r"[/\\][^/\\]*$", "", catalogue.split("?")[0]))
    return engines.with_options(url, engines.options_for(url, catalogue, options))


def _read_table(url: str) -> pd.DataFrame:
    """Every facet is text, so that a version such as 20190101 is not taken for a number."""
    name, data = urls.file_name(url), io.BytesIO(urls.read_bytes(url))
    ending = name.rpartition(".")[2]
    try:
        if ending == "parquet":
            return pd.read_parquet(data).astype(object).fillna("").astype(str)
        return pd.read_csv(data, dtype=str, na_filter=False, compression=_COMPRESSION.get(ending))
    except (OSError, ValueError, EOFError) as error:
        raise InputError(
            f"{name}: the catalogue's table is damaged ({redact(str(error)).strip()}). Fetch it again."
        ) from None


def _nearest(wanted: str, values: pd.Series) -> str:
    def similarity(value: str) -> float:
        return difflib.SequenceMatcher(None, wanted.lower(), value.lower()).ratio()

    return listing(map(repr, sorted(sorted(set(values)), key=similarity, reverse=True)[:5]))
