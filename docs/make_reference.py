"""Print docs/study.md from the study models: `python docs/make_reference.py > docs/study.md`."""

import json
from collections.abc import Iterator

from pydantic import BaseModel

from paleocloud.methods.studies import choices
from paleocloud.methods.time_slice.settings import Shrinkage
from paleocloud.study import (
    design,
    inputs,
    marine,
    masks,
    model,
    pollen,
    proxies,
    proxy_models,
    regions,
)

HEAD = f"""# Study reference

A study is a TOML file. Paths are local paths, fsspec URLs, globs or lists, relative to the file. An
unknown key is an error; a key that the method does not use is a warning. `--set design.snr=1` changes
one key for one run. [Terms](terms.md) explains the words. This page is made by `docs/make_reference.py`.

The named regions are {", ".join(f"`{name}`" for name in regions.NAMED_REGIONS)}.
[Field files](fields.md#regions) defines them."""


def of_methods(title: str) -> dict[str, type[BaseModel]]:
    """The models of a section, by the method that each is for."""
    return {
        f"{name} design" if (section, title) == ("design", "validate") else name: model
        for (section, name), models in choices().items()
        for model in models
        if title == model.TITLE
    }


SECTIONS: dict[str, dict[str, type[BaseModel]]] = {
    "Top level": {"": model.Study},
    "`[fields.NAME]`": {"": inputs.FieldSpec},
    "`[sites]`": {"": inputs.SitesSpec},
    "`[design]`": of_methods("design"),
    "A table in `design.target`": {"": design.Target},
    "`[design.sweep]`": {"": design.Sweep},
    "`[proxies]`": {"": proxies.ProxiesSpec},
    "`[proxies.keep]`": {"": proxies.Keep},
    "`[proxies.drop]`": {"": proxies.Drop},
    "`[[proxies.models]]`": {"": marine.MarineModel},
    "`[pollen]`": {"": pollen.PollenSpec},
    "`[reconstruct]`": of_methods("reconstruct"),
    "`[reconstruct.linear.NAME]`": {"": proxy_models.LinearModel},
    "`reconstruct.shrinkage`": {"": Shrinkage},
    "`[validate]`": of_methods("validate"),
    "A region": {"": regions.Region},
    "A mask": {"": masks.Mask},
}


def rows(section: type[BaseModel], methods: list[str]) -> Iterator[str]:
    schema = section.model_json_schema()
    for name, field in section.model_fields.items():
        about = schema["properties"][field.alias or name]
        value = methods[0] if name == "method" else about.get("default")
        shown = f"{value:.3g}" if isinstance(value, float) else json.dumps(value)
        default = "" if value is None or value == [] or isinstance(value, dict) else f"`{shown}`"
        options = [c for part in about.get("anyOf", [about]) for c in part.get("enum", ())]
        options = [f"`{option}`" for option in (methods if name == "method" else options)]
        meaning = " ".join((field.description or "").split())
        meaning += f" One of {', '.join(options)}." if len(options) > 1 else ""
        yield f"| `{field.alias or name}` | {'required' if field.is_required() else default} | {meaning}"


def table(models: dict[str, type[BaseModel]]) -> str:
    users: dict[str, list[str]] = {}
    for method, section in models.items():
        for row in rows(section, list(models)):
            users.setdefault(row, []).append(method)
    lines = [
        row + (f" *For {', '.join(names)}.* |" if len(names) < len(models) else " |")
        for row, names in sorted(users.items(), key=lambda item: -len(item[1]))
    ]
    return "\n".join(["| Key | Default | Meaning |", "| --- | --- | --- |", *lines])


if __name__ == "__main__":
    print(
        HEAD,
        *(f"## {title}\n\n{table(section)}" for title, section in SECTIONS.items()),
        sep="\n\n",
    )
