"""Print docs/study.md from the study models: `python docs/make_reference.py > docs/study.md`."""

import json

from pydantic import BaseModel

from paleocloud.study import design, inputs, model, pollen, proxies, reconstruct, validate

HEAD = f"""# Study reference

A study is a TOML file. Paths are local paths, fsspec URLs, globs or lists, relative to the file. An
unknown key is an error; a key that the method does not use is a warning. `--set design.snr=1` changes
one key for one run. This page is made by `docs/make_reference.py`.

The named regions are {", ".join(f"`{name}`" for name in inputs.NAMED_REGIONS)}."""
SECTIONS: dict[str, type[BaseModel]] = {
    "Top level": model.Study,
    "`[fields.NAME]`": inputs.FieldSpec,
    "`[sites]`": inputs.SitesSpec,
    "`[design]`": design.Design,
    "A table in `design.target`": design.Target,
    "`[design.sweep]`": design.Sweep,
    "`[proxies]`": proxies.ProxiesSpec,
    "`[pollen]`": pollen.PollenSpec,
    "`[reconstruct]`": reconstruct.Reconstruct,
    "`[reconstruct.linear.NAME]`": reconstruct.Linear,
    "`reconstruct.shrinkage`": reconstruct.Shrinkage,
    "`[validate]`": validate.Validate,
    "A region": inputs.Region,
    "A mask": inputs.Mask,
}


def table(section: type[BaseModel]) -> str:
    users = {key: methods for methods, keys in getattr(section, "FOR", {}).items() for key in keys}
    rows, schema = (
        ["| Key | Default | Meaning |", "| --- | --- | --- |"],
        section.model_json_schema(),
    )
    for name, field in section.model_fields.items():
        about = schema["properties"][field.alias or name]
        value = about.get("default")
        shown = f"{value:.3g}" if isinstance(value, float) else json.dumps(value)
        default = "" if value is None or value == [] or isinstance(value, dict) else f"`{shown}`"
        choices = [f"`{c}`" for part in about.get("anyOf", [about]) for c in part.get("enum", ())]
        meaning = " ".join((field.description or "").split())
        meaning += f" One of {', '.join(choices)}." if len(choices) > 1 else ""
        meaning += f" *For {', '.join(users[name])}.*" if name in users else ""
        rows.append(
            f"| `{field.alias or name}` | {'required' if field.is_required() else default} | {meaning} |"
        )
    return "\n".join(rows)


if __name__ == "__main__":
    print(
        HEAD,
        *(f"## {title}\n\n{table(section)}" for title, section in SECTIONS.items()),
        sep="\n\n",
    )
