"""The bundled examples: a small one of each method, and the gallery's studies on real data."""

import tempfile
from collections.abc import Callable
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path

from paleocloud.messages import InputError, suggestion
from paleocloud.methods import METHODS, REAL_DEMOS, SMALL_DEMOS


def studies_of(demo: str) -> list[Traversable]:
    """The files of its studies, in the order in which they run."""
    if demo in REAL_DEMOS:
        return [resources.files("paleocloud_gallery") / f"{name}.toml" for name in REAL_DEMOS[demo]]
    if demo not in (*SMALL_DEMOS, *SMALL_DEMOS.values()):
        choices = [*SMALL_DEMOS, *REAL_DEMOS]
        raise InputError(f"There is no demo called '{demo}'. {suggestion(demo, choices)}")
    return [resources.files("paleocloud_flows") / "studies" / f"{SMALL_DEMOS.get(demo, demo)}.toml"]


def ready_to_run(study: Traversable, store: str) -> str:
    """Its path or URL. One with synthetic inputs is written into the store, with those beside it."""
    from paleocloud.store import files

    if not (inputs := _synthetic_inputs(study)):
        return str(study)
    folder = f"{store}/demos/{study.name.removesuffix('.toml')}"
    for name, data in (inputs | {"study.toml": study.read_bytes()}).items():
        files.write(f"{folder}/{name}", data)
    return f"{folder}/study.toml"


def write_out(studies: list[Traversable], folder: Path) -> list[Path]:
    """Copy the studies and any synthetic inputs. No file is replaced by another."""
    contents: dict[str, bytes] = {}
    for study in studies:
        contents |= _synthetic_inputs(study) | {study.name: study.read_bytes()}
    for name, data in contents.items():
        if (folder / name).exists() and (folder / name).read_bytes() != data:
            raise InputError(f"{name}: this file exists already. Move it, or use another folder.")
    for name, data in contents.items():
        (folder / name).write_bytes(data)
    return [folder / study.name for study in studies]


def _synthetic_inputs(study: Traversable) -> dict[str, bytes]:
    import numpy as np

    name = study.name.removesuffix(".toml")
    writers: list[Callable[..., None] | None] = [
        getattr(method.part("demo"), "INPUTS", {}).get(name)
        for method in METHODS
        if name in method.demos.values()
    ]
    with tempfile.TemporaryDirectory() as scratch:
        for write in filter(None, writers):
            write(Path(scratch), np.random.default_rng(1))
        return {path.name: path.read_bytes() for path in Path(scratch).iterdir()}
