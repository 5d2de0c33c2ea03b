"""The bundled examples. Those that need synthetic inputs write them into the store first."""

import tempfile
from importlib import resources
from pathlib import Path

import numpy as np

from paleocloud.methods import METHODS
from paleocloud.store import files


def demo_study(study: str, store: str) -> str:
    """The path or URL of a bundled study, with its inputs beside it."""
    source = resources.files("paleocloud_flows") / "studies" / f"{study}.toml"
    makers = (
        getattr(method.part("demo"), "INPUTS", {}).get(study)
        for method in METHODS
        if study in method.demos.values()
    )
    if not (write_inputs := next(makers, None)):
        return str(source)
    folder = f"{store}/demos/{study}"
    with tempfile.TemporaryDirectory() as scratch:
        write_inputs(Path(scratch), np.random.default_rng(1))
        for path in Path(scratch).iterdir():
            files.write(f"{folder}/{path.name}", path.read_bytes())
    files.write(f"{folder}/study.toml", source.read_bytes())
    return f"{folder}/study.toml"
