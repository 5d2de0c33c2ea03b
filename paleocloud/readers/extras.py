"""Libraries that few users need, and that are installed as extras."""

import importlib
from types import ModuleType

from paleocloud.messages import InputError


def optional_library(module: str, extra: str, name: str) -> ModuleType:
    """The library that reading the file `name` needs, or an error that names its extra."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{name}: reading it needs {module}, which is not installed. Install paleocloud with "
            f"its `{extra}` extra, here and on any workers."
        ) from None
