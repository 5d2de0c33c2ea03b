"""A study that is being drafted, with the reason for each guess, and its text."""

import json
import re
import textwrap
import tomllib
from dataclasses import dataclass, field
from typing import Any

from paleocloud.first_study.names import by_data_set
from paleocloud.messages import listing, redact
from paleocloud.remote import urls


@dataclass
class Draft:
    """`sections` hold each key's value and the reason for it; '' is the top level.
    `unused` are paths, by the reason. `tables` are the sections that read tables, and `renamed` has
    those of the fields by the section that their files were read as."""

    sections: dict[str, dict[str, tuple[Any, str]]] = field(default_factory=lambda: {"": {}})
    unused: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)
    renamed: dict[str, list[str]] = field(default_factory=dict)

    def set(self, section: str, key: str, value: Any, why: str = "") -> None:
        self.sections.setdefault(section, {})[key] = value, why

    def set_paths(self, section: str, key: str, paths: list[str], why: str = "") -> None:
        self.set(section, key, paths[0] if len(paths) == 1 else paths, why)

    def leave_out(self, paths: list[str], why: str) -> None:
        self.unused.setdefault(why, []).extend(paths)

    def study(self) -> dict[str, Any]:
        return tomllib.loads(self.text())

    def become(self, study: dict[str, Any]) -> None:
        """Take the keys of `study`, and keep the reasons for those that are unchanged."""
        sections: dict[str, dict[str, Any]] = {"": {}}
        for name, value in study.items():
            if name == "fields":
                sections |= {f"fields.{inner}": keys for inner, keys in value.items()}
            elif isinstance(value, dict):
                sections[name] = value
            else:
                sections[""][name] = value
        before, self.sections = self.sections, {section: {} for section in sections}
        for section, keys in sections.items():
            for key, value in keys.items():
                guess, why = before.get(section, {}).get(key, (None, ""))
                self.set(section, key, value, why if guess == value else "")

    def name_data_sets(self) -> None:
        """Write a data set's name wherever all its files are listed."""
        for section, keys in self.sections.items():
            for key in {"path", "control", "climatology", "fossil", "modern"} & keys.keys():
                value, why = keys[key]
                paths = value if isinstance(value, list) else [value]
                self.set_paths(section, key, by_data_set(paths), why)

    def _left_out(self) -> list[str]:
        return [
            f"Not used, as {why}: {listing(map(urls.file_name, by_data_set(paths)), 5)}."
            for why, paths in self.unused.items()
            if paths
        ]

    def guesses(self) -> list[str]:
        said = [
            f"{section}.{key}{'' if _is_long(value) else ' = ' + _value(value)}: {why}"
            for section, keys in self.sections.items()
            for key, (value, why) in keys.items()
            if why
        ]
        return [_printable(line) for line in (*said, *self._left_out())]

    def text(self) -> str:
        lines = ["# Written by `paleocloud init`. Each comment gives the reason for a guess."]
        for remark in (*self._left_out(), *(f"Warning: {text}" for text in self.warnings)):
            lines += _comment(remark)
        for section, keys in self.sections.items():
            lines += ["", f"[{section}]"] * bool(section)
            for key, (value, why) in keys.items():
                lines += [*_comment(why), f"{key} = {_value(value)}"]
        return "\n".join(lines) + "\n"


def plain_name(text: str, otherwise: str) -> str:
    """As much of `text` as may stand in the name of a study or a field."""
    return re.sub(r"[^a-z0-9_]+", "-", text.lower())[:60].strip("-") or otherwise


def _is_long(value: Any) -> bool:
    return len(_value(value)) > 45


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in redact(text))


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(_printable(text), 98)]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _value(key) for key in value)
        pairs = (f"{key} = {_value(item)}" for key, item in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        items = [_value(item) for item in value]
        if sum(map(len, items)) < 70:
            return f"[{', '.join(items)}]"
        return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
    if isinstance(value, float):
        return str(value)
    # TOML's escapes are JSON's, but that it has one for DEL too.
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
