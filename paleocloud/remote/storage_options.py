"""An input's own storage options, which travel inside its URL to wherever it is read.

They stand where a user's name would, so messages leave them out as they do any credentials. A secret
is only named there, as ${VARIABLE}, and each process takes it from its own environment.
"""

import base64
import json
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from paleocloud.messages import OPTIONS_IN_URL, InputError, keep_secret, redact

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET = re.compile(
    r"key|secret|token|password|credential|connection_string|auth|cookie|^sig$|signature$",
    re.IGNORECASE,
)
_NO_SECRETS = ("anon", "google_default", "cache", "cloud")  # ways to log in, as gcsfs's `token`


def attached(url: str, options: Mapping[str, Any]) -> str:
    if not options:
        return url
    text = json.dumps(options, sort_keys=True, default=str)
    return detached(url)[0].replace("://", f"://~{base64.b32encode(text.encode()).decode()}~@", 1)


def detached(url: str) -> tuple[str, dict[str, Any]]:
    """The plain URL, and its options as they were written."""
    found = OPTIONS_IN_URL.search(url)
    if not found:
        return url, {}
    return url[: found.start()] + url[found.end() :], json.loads(base64.b32decode(found[1]))


def _texts(value: Any, key: str = "", secret: bool = False) -> Iterator[tuple[str, str, bool]]:
    """Each piece of text, with its key and whether that is one for secrets."""
    if isinstance(value, str):
        yield key, value, secret
    elif isinstance(value, Mapping):
        for inner_key, item in value.items():
            yield from _texts(item, inner_key, secret or bool(_SECRET.search(inner_key)))
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, key, secret)


def without_secrets(options: dict[str, Any]) -> dict[str, Any]:
    """A study is kept with its result, so it must not hold a secret."""
    for key, text, secret in _texts(options):
        if secret and text not in _NO_SECRETS and not _VARIABLE.search(text):
            raise ValueError(
                f"`{key}` is a secret, and the study is kept with its result. Put the value in an "
                f'environment variable, and write {key} = "${{VARIABLE}}"'
            )
    return options


def resolved(options: dict[str, Any], url: str) -> dict[str, Any]:
    """With the values of the variables that they name."""
    for key, text, secret in _texts(options):
        for name in _VARIABLE.findall(text):
            if not os.environ.get(name):
                raise InputError(
                    f"{redact(url)}: its storage option `{key}` needs the environment variable "
                    f"{name}, which is not set. Set it here and on any workers."
                )
            if secret:
                keep_secret(os.environ[name])
    return json.loads(
        _VARIABLE.sub(lambda match: json.dumps(os.environ[match[1]])[1:-1], json.dumps(options))
    )
