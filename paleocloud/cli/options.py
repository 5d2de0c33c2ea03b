"""The arguments and options that commands share."""

from typing import Annotated

import typer

StudyFile = Annotated[str, typer.Argument(metavar="STUDY", help="A study file.")]
Name = Annotated[str, typer.Argument(help="A study's name.")]
Store = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="A folder or fsspec URL. Default: $PALEOCLOUD_STORE, then ./paleocloud-store.",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="A running Dask cluster. Default: $PALEOCLOUD_SCHEDULER, then a local one.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        min=1,
        metavar="N",
        help="Processes of the local cluster. Default: one a core; a small job has none.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change the study: design.snr=1."),
]
NoPrefect = Annotated[
    bool, typer.Option("--no-prefect", help="The same steps without a Prefect server.")
]
RequireConverged = Annotated[
    bool,
    typer.Option(
        "--require-converged",
        help="Fail, and leave the latest result, if the chains do not converge.",
    ),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write no HTML report.")]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print one JSON object: name, url and report.")
]
RunId = Annotated[
    str | None, typer.Option("--run", metavar="ID", help="An earlier run. Default: the latest.")
]
