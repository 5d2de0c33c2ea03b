"""What `--set` tells `init`: how to read the files, and which keys the study is to have."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import Any

from paleocloud.first_study.draft import Draft
from paleocloud.messages import InputError
from paleocloud.readers.proxies.records import ROLES, Options
from paleocloud.remote import urls
from paleocloud.study.base import Section, as_list
from paleocloud.study.inputs import FieldSpec, SitesSpec
from paleocloud.study.load import Model, apply_override, checked
from paleocloud.study.pollen import PollenSpec
from paleocloud.study.proxies import ProxiesSpec

_TABLE_KEYS = ("sheet", "encoding")
_SECTIONS: dict[str, type[Section]] = {
    "fields": FieldSpec,
    "sites": SitesSpec,
    "proxies": ProxiesSpec,
    "pollen": PollenSpec,
}
_BARE_KEY = re.compile(r"`([a-z_]+)(\.[a-z_]+)?(?: = [^`]*)?`|\b(encoding|sheet|columns) = ")
_LACKING = re.compile(r"no column is headed (\w+)")
_WHOLE_KEY = re.compile(
    r"(?i:set|raise) `?((?:fields|sites|proxies|pollen|design|reconstruct|validate)(?:\.\w+)+)"
)


class Overrides:
    """The `KEY=VALUE` settings of one call, and the `sections` that they make by themselves."""

    def __init__(self, settings: Sequence[str] = ()) -> None:
        self.settings = list(settings)
        self.sections: dict[str, Any] = {}
        self.keys = [apply_override(self.sections, setting) for setting in settings]
        for section in _SECTIONS.keys() & self.sections.keys():
            inner = self.sections[section]
            tables = inner.values() if section == "fields" and isinstance(inner, dict) else [inner]
            if not all(isinstance(table, dict) for table in tables):
                key = "fields.NAME" if section == "fields" else section
                raise InputError(f"--set {section}: name one of its keys, as {key}.KEY=VALUE.")

    @property
    def fields(self) -> dict[str, dict[str, Any]]:
        return self.sections.get("fields", {})

    @property
    def controls(self) -> list[str] | None:
        """The proxies' control tables, which may be none, if that was set."""
        if "proxies.control" not in self.keys:
            return None
        return [str(path) for path in as_list(self.sections["proxies"].get("control", []))]

    @property
    def describes_proxies(self) -> bool:
        """Whether a key is set that only a table of proxies could have."""
        return bool(self.sections.get("proxies", {}).keys() - set(_TABLE_KEYS))

    def field(self, name: str) -> FieldSpec:
        """The keys that say how a field's files are read."""
        reading = ("variable", "units", "missing", "time_units", "calendar")
        keys = {key: value for key, value in self.fields.get(name, {}).items() if key in reading}
        return _checked(FieldSpec, keys | {"path": name}, f"fields.{name}")

    def proxies(self, paths: Sequence[str], controls: Sequence[str] = ()) -> ProxiesSpec:
        files = {
            "path": [urls.absolute(path) for path in paths],
            "control": [urls.absolute(path) for path in controls] or None,
        }
        return _checked(ProxiesSpec, self.sections.get("proxies", {}) | files, "proxies")

    def table_options(self) -> list[Options]:
        """Ways to open a table whose part in the study is not known yet, the plainest last."""
        spec, pollen = self.proxies(["table"]), self.sections.get("pollen", {})
        modern = {"sheet": pollen.get("modern_sheet"), "encoding": pollen.get("encoding")}
        ways = [Options(spec.columns, spec.time_units, spec.sheet, spec.encoding, spec.compilation)]
        for keys in (self.sections.get("sites", {}), pollen, modern, *self.fields.values()):
            sheet, encoding = (str(keys.get(key) or "") or None for key in _TABLE_KEYS)
            ways.append(Options(sheet=sheet, encoding=encoding))
        return [*(way for way in ways if way != Options()), Options()]

    def for_study(self, draft: Draft) -> list[str]:
        """The settings, each for the section that its file has come to be in."""
        settings = []
        for dotted, setting in zip(self.keys, self.settings, strict=True):
            parts = dotted.split(".")
            depth = 2 if parts[0] == "fields" else 1
            section, key = ".".join(parts[:depth]), ".".join(parts[depth:])
            if parts[0] not in _SECTIONS or not key or self._has(draft, section):
                settings.append(setting)
                continue
            homes = draft.renamed.get(section) or (draft.tables if key in _TABLE_KEYS else [])
            if not homes:
                inputs = (name for name in draft.sections if name.split(".")[0] in _SECTIONS)
                raise InputError(
                    f"--set {dotted}: the study of these files has no [{section}]. Its inputs are "
                    f"{', '.join(f'[{name}]' for name in inputs)}. Set a key of one of those."
                )
            settings += [f"{home}.{key}={setting.partition('=')[2]}" for home in homes]
        return settings

    def _has(self, draft: Draft, section: str) -> bool:
        return section in draft.sections or f"{section}.path" in self.keys


def apply(settings: Sequence[str], draft: Draft) -> None:
    """Change the draft as `run` changes a study. What has changed is no longer a guess."""
    study = draft.study()
    for setting in settings:
        apply_override(study, setting)
    draft.become(study)


def advice(message: str, sections: Sequence[str]) -> str:
    """The keys that a message names, as options of a command, if one of `sections` has them."""
    keys = _WHOLE_KEY.findall(message)
    roles = [role for role in _LACKING.findall(message) if role in ROLES and "proxies" in sections]
    if roles:
        return " ".join(f"`--set proxies.columns.{role}=HEADING`" for role in roles)
    for key, inner, plain in _BARE_KEY.findall(message):
        key = key or plain
        inner = inner or ".NAME" * (key == "columns")
        keys += [
            f"{section}.{key}{inner}"
            for section in sections
            if (model := _SECTIONS.get(section.split(".")[0])) and key in model.model_fields
        ]
    return " or ".join(f"`--set {key}=…`" for key in dict.fromkeys(keys))


@contextlib.contextmanager
def advising(section: str) -> Iterator[None]:
    """There is no study to edit yet, so advice on a key of `section` gets its `--set`."""
    try:
        yield
    except InputError as error:
        if "--set" not in str(error) and (options := advice(str(error), [section])):
            raise InputError(f"{error} Give `init` {options}.") from None
        raise


def _checked(model: type[Model], keys: dict[str, Any], section: str) -> Model:
    try:
        return checked(model, keys, "--set")
    except InputError as error:
        raise InputError(str(error).replace("--set: ", f"--set: {section}.")) from None
