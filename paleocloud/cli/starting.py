"""The command that writes a first study."""

from typing import Annotated

import typer


def init(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Fields, with any sites, proxies or pollen."),
    ],
) -> None:
    """Write a study.toml that suits some files, and say what was guessed."""
    from paleocloud.first_study import writing

    writing.require_no_study()
    draft, proxies = writing.drafted(files)
    writing.write(draft)
    print("Guessed:", *draft.guesses(), sep="\n  ", flush=True)
    writing.check(draft, proxies)
    print(f"Wrote {writing.FILE}. Next: paleocloud run {writing.FILE}, then paleocloud explore.")
