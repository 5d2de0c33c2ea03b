"""The command that writes a first study."""

from typing import Annotated

import typer

from paleocloud.cli.options import Overrides


def init(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Fields, with any sites, proxies or pollen: paths, URLs or dataset://NAME.",
        ),
    ],
    overrides: Overrides = None,
) -> None:
    """Write a study.toml that suits some files, and say what was guessed."""
    from paleocloud.first_study import writing
    from paleocloud.messages import Notes

    writing.require_no_study()
    draft, proxies = writing.drafted(files, overrides or ())
    writing.write(draft)
    print("Guessed:", *draft.guesses(), sep="\n  ", flush=True)
    Notes(warnings=draft.warnings).announce()
    writing.check(draft, proxies)
    print(f"Wrote {writing.FILE}. Next: paleocloud run {writing.FILE}, then paleocloud explore.")
