"""What paleocloud tells people: errors about their input, and notes on what it did with it."""

import difflib
import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, SupportsInt

log = logging.getLogger("paleocloud")
OPTIONS_IN_URL = re.compile(r"(?<=://)~([A-Z2-7=]+)~@")
_secrets: set[str] = set()
_S3_KEYS = re.compile(r"(s3a?://)[^\s:/@]+:[^\s@]+@")  # a secret key may hold slashes
_USER_INFO = re.compile(r"(?<=://)(?<!abfs://)(?<!abfss://)[^/\s'\"]+@")  # Azure's is a container
_QUERY = re.compile(r"(://[^\s?'\"]+)\?[^\s'\"]*=[^\s'\"]*")


class InputError(ValueError):
    """A study or a data file cannot be used. The message names the place, cause and remedy."""


@dataclass
class Notes:
    """`read` says how the input was understood; `warnings`, what was dropped, changed or assumed."""

    read: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._announced = 0

    def announce(self) -> None:
        """Log the warnings that have not been logged yet."""
        for warning in alike(self.warnings[self._announced :]):
            log.warning(warning)
        self._announced = len(self.warnings)

    def tell(self, text: str) -> None:
        if text not in self.read:
            self.read.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def extend(self, other: "Notes") -> None:
        for text in other.read:
            self.tell(text)
        for text in other.warnings:
            self.warn(text)


def alike(warnings: Iterable[str]) -> dict[str, list[str]]:
    """Lines to show, each with the warnings that it stands for. Three or more that say the same of
    different things, after their last colon and but for numbers, become one."""
    groups: dict[str, list[str]] = {}
    for warning in warnings:
        subject, _, said = warning.rpartition(": ")
        key = re.sub(r"\d[\d,.]*|(?<=[a-z])s\b", "", said) if subject else warning
        groups.setdefault(key, []).append(warning)
    lines: dict[str, list[str]] = {}
    for first, *rest in groups.values():
        if len(rest) < 2:
            lines |= {line: [line] for line in (first, *rest)}
            continue
        file = first.partition(", ")[0] + ", "
        others = listing((line.rpartition(": ")[0].removeprefix(file) for line in rest), 8, "; ")
        lines[f"{first} Likewise {len(rest):,} more: {others}."] = [first, *rest]
    return lines


def listing(items: Iterable[object], most: int = 12, between: str = ", ") -> str:
    """Items between commas, cut short after `most`."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return between.join(words[:most]) + more


def counted(number: SupportsInt, noun: str) -> str:
    """'1 site', '2,000 sites'."""
    return f"{int(number):,} {noun}{'' if int(number) == 1 else 's'}"


def closest(word: str, choices: Iterable[object], cutoff: float = 0.6) -> str | None:
    """The choice that `word` is most likely a misspelling of."""
    known = {str(choice).lower(): str(choice) for choice in choices}
    close = difflib.get_close_matches(word.lower(), known, n=1, cutoff=cutoff)
    return known[close[0]] if close else None


def suggestion(word: str, choices: Iterable[object]) -> str:
    """A sentence that offers the closest choice, or lists them all."""
    choices = list(choices)
    close = closest(word, choices)
    return f"Did you mean '{close}'?" if close else f"Choose from: {listing(choices, 30)}."


def size_text(size: float) -> str:
    """Bytes as MB or GB."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 1):.0f} MB"


def keep_secret(value: str) -> None:
    """Have `redact` hide this value from now on. A very short one would garble other text."""
    if len(value) >= 6:
        _secrets.add(value)


def redact(text: str) -> str:
    """`text` without known secrets, or the options, user, password and query of any URL in it."""
    for secret in tuple(_secrets):
        text = text.replace(secret, "***")
    text = _S3_KEYS.sub(r"\1", OPTIONS_IN_URL.sub("", text))
    return _QUERY.sub(r"\1", _USER_INFO.sub("", text))


def redact_all(value: Any) -> Any:
    """`redact` applied to every string in nested lists and dictionaries."""
    if isinstance(value, dict):
        return {key: redact_all(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [redact_all(item) for item in value]
    return redact(value) if isinstance(value, str) else value
