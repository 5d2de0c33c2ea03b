"""From a TOML file or a dictionary to a checked Study, with errors that name the line."""

import copy
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from paleocloud.messages import InputError, Notes, redact, suggestion
from paleocloud.readers.tables.text import decode
from paleocloud.remote import storage_options, urls
from paleocloud.study.base import Choices, KeyProblem, as_list
from paleocloud.study.design import NOISE_KEYS
from paleocloud.study.model import Study
from paleocloud.study.regions import names_mask

Model = TypeVar("Model", bound=BaseModel)
StudyLike = str | os.PathLike[str] | Mapping[str, Any]
_PATH_KEYS = ("path", "control", "climatology", "mask", "area", "fossil", "modern", "core_tops")
_REGION_KEYS = ("region", "mean_over")


def read_study(study: StudyLike, overrides: Sequence[str], choices: Choices) -> Study:
    """A study from its file or as a dictionary, with `key=value` overrides and absolute paths."""
    if isinstance(study, Mapping):
        name, text, base, data = "study", "", ".", copy.deepcopy(dict(study))
    else:
        url = urls.absolute(os.fspath(study))
        name, base = (
            urls.file_name(url),
            url.rsplit("/", 1)[0] if urls.is_url(url) else os.path.dirname(url),
        )
        notes = Notes()
        text = decode(urls.read_bytes(url), name, notes)
        notes.announce()
        data = _parse(text, name)
    overridden = [apply_override(data, setting) for setting in overrides]
    return checked(Study, _with_absolute_paths(data, base), name, choices, text, overridden)


def checked(
    model: type[Model],
    data: Any,
    name: str,
    choices: Choices | None = None,
    text: str = "",
    overridden: Sequence[str] = (),
) -> Model:
    """`data` as a `model`, or an InputError with a line for each problem."""
    try:
        return model.model_validate(data, context=choices)
    except ValidationError as error:
        lines = []
        for problem in error.errors()[:5]:
            keys, cause = _explain(problem)
            dotted = ".".join(keys)
            line = _line_of(keys, text)
            place = "--set" if dotted in overridden else f"{name}, line {line}" if line else name
            lines.append(f"{place}: {dotted}: {cause}" + ("" if cause[-1] in ".?" else "."))
        raise InputError(redact("\n".join(lines))) from None


def _parse(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, where = str(error).partition(" (at ")
        found = re.search(r"line (\d+)", where)
        lines = text.rstrip("\n").split("\n")
        number = min(int(found[1]), len(lines)) if found else len(lines)
        raise InputError(
            f"{name}, line {number}: {cause}. {_toml_advice(lines[number - 1])}"
        ) from None


def _toml_advice(line: str) -> str:
    for pattern, advice in (
        (r"^\s*```", "Remove the lines of backticks that came with the pasted text."),
        ("[“”‘’]", 'Replace the curly quotes with straight ones (").'),
        ("[\xa0\u200b\u202f]", "Replace the non-breaking or invisible space with a plain one."),
        ("[−–]", "Replace the dash with a plain minus (-)."),
        (r"\\", "Write a Windows path with forward slashes, or between single quotes."),
        (r"=\s*-?\d+,\d", "Write decimals with a point, and no thousands separator."),
        (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "Write true or false, in lower case."),
    ):
        if re.search(pattern, line):
            return advice
    return 'A study is TOML: each key once, as key = value, with text in "quotes".'


def apply_override(data: dict[str, Any], setting: str) -> str:
    dotted, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not dotted:
        raise InputError(f"--set {redact(setting)}: write key=value, such as design.snr=1.")
    *sections, key = dotted.split(".")
    for section in sections:
        data = data.setdefault(section, {})
        if not isinstance(data, dict):
            raise InputError(
                f"--set {dotted}: '{section}' is a value, not a section. Set it whole."
            )
    try:
        data[key] = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        data[key] = text
    if text.lower() == "none":
        del data[key]
    elif sections == ["design"] and key in NOISE_KEYS:
        for rival in set(NOISE_KEYS) - {key}:
            data.pop(rival, None)
    elif key == "name":
        data[key] = str(data[key])
    return dotted


def _with_absolute_paths(
    value: Any, base: str, is_path: bool = False, options: Mapping[str, Any] = {}
) -> Any:
    """`options` are the storage options in force, by the scheme of the URLs that they are for."""
    if isinstance(value, Mapping):
        options = _options_of(value, base) or options
        return {key: _absolute_under(key, item, base, options) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_absolute_paths(item, base, is_path, options) for item in value]
    if is_path and isinstance(value, str | os.PathLike) and value != "":
        url = urls.absolute(os.fspath(value), base)
        return storage_options.attached(url, options.get(url.partition("://")[0], {}))
    return value


def _absolute_under(key: str, value: Any, base: str, options: Mapping[str, Any]) -> Any:
    """The value of one key, with absolute paths. An index may have any name, even `area`."""
    if key in ("columns", "observes", "select", "storage_options", "search", "control_search"):
        return value
    if key == "indices" and isinstance(value, Mapping):
        return {name: _absolute_under("region", v, base, options) for name, v in value.items()}
    if key == "indices" and isinstance(value, list | tuple):
        return [_absolute_under("region", region, base, options) for region in value]
    is_path = key in _PATH_KEYS or (key in _REGION_KEYS and names_mask(value))
    return _with_absolute_paths(value, base, is_path, options)


def _options_of(section: Mapping[str, Any], base: str) -> dict[str, Any]:
    """They are for URLs like the section's first, so that S3's options never go to a web server."""
    if not isinstance(options := section.get("storage_options"), Mapping):
        return {}
    paths = (path for key in _PATH_KEYS for path in as_list(section.get(key)))
    whole = (urls.absolute(path, base) for path in paths if isinstance(path, str))
    remote = (url for url in whole if urls.is_url(url) and not url.startswith("dataset://"))
    return next(({url.partition("://")[0]: options} for url in remote), {})


def _explain(problem: Any) -> tuple[list[str], str]:
    """The keys that lead to one of pydantic's errors, and its cause in plain words."""
    keys = [
        str(key) for key in problem["loc"] if isinstance(key, str) and not re.search(r"[\[<]", key)
    ]
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        return [*keys, cause.key], str(cause)
    if cause is not None:
        return keys, str(cause)
    if problem["type"] == "missing":
        short = isinstance(problem["loc"][-1], int)
        return keys, "it needs two values, as [first, last]" if short else "missing. Add it"
    if problem["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", problem["ctx"]["expected"])
        return (
            keys,
            f"{problem['input']!r} is not known. {suggestion(str(problem['input']), choices)}",
        )
    wanted = re.sub(r" or instance of \w+|, unable to .*| after validation", "", problem["msg"])
    wanted = wanted.replace("Input should", "it should").replace("dictionary", "table")
    return (
        keys,
        f"{wanted.replace('tuple', 'list').replace('Tuple', 'it')}, not {problem['input']!r}",
    )


def _line_of(keys: list[str], text: str) -> int | None:
    """The line that sets `keys`, or failing that the longest start of them."""
    section: list[str] = []
    best, depth = None, 0
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[+\s*([^\[\]=,]+?)\s*\]+\s*(#.*)?$", line):
            section = here = re.split(r"\s*\.\s*", header[1].replace('"', ""))
        elif pair := re.match(r"\s*([\w.\"-]+)\s*=", line):
            here = section + pair[1].replace('"', "").split(".")
        else:
            continue
        shared = min(len(here), len(keys))
        if here[:shared] == keys[:shared] and shared > depth:
            best, depth = number, shared
    return best
