"""What the names of files and data sets say of their period, and how a study spells them."""

import re

from paleocloud.datasets import catalogue
from paleocloud.remote import urls

CONTROL = re.compile(r"control|\bctrl\b|\bpi\b|pre.?industrial")
_RECENT = re.compile(r"\b(lh|late ?hol\w*|modern|core ?tops?|present|recent|today|0+ ?ka?)\b")
_PERIODS = {
    r"\blgm|\b21 ?ka?\b|glacial max": 21_000,
    r"mid.?holocene|\bmh\b|\b0?6 ?ka?\b": 6_000,
    r"\blig\b|127 ?k": 127_000,
}
_CAMEL_CASE = re.compile(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]|\d)")


def words_of(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.lower())


def data_set_of(path: str) -> str:
    """The name of the data set that a file belongs to, or ''."""
    return catalogue.named(path).name if path.startswith(catalogue.SCHEME) else ""


def title_of(path: str) -> str:
    """A file's name, after that of any data set that it belongs to."""
    return f"{data_set_of(path)} {urls.file_name(path)}".strip()


def period_of(words: str) -> int | None:
    return next((age for pattern, age in _PERIODS.items() if re.search(pattern, words)), None)


def age_of_table(path: str) -> int | None:
    """The age BP that a table's name states. That of a control, such as core tops, is 0."""
    title = title_of(path)
    words = f"{words_of(title)} {words_of(_CAMEL_CASE.sub(' ', title))}"
    return 0 if CONTROL.search(words) or _RECENT.search(words) else period_of(words)


def by_data_set(paths: list[str]) -> list[str]:
    """The paths, with a data set's name in place of all its files."""
    for data_set in catalogue.used_in(paths):
        name = catalogue.SCHEME + data_set.name
        if (files := set(catalogue.matching(name))) <= set(paths):
            paths = list(dict.fromkeys(name if path in files else path for path in paths))
    return paths
