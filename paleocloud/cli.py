"""The command line. Commands import what they need as they start, so that --help is quick."""

import contextlib
import json
import logging
import signal
import sys
import traceback
from typing import Annotated, Any

import typer

import paleocloud
from paleocloud.messages import InputError, log, size_text, suggestion

app = typer.Typer(
    help="Where to sample next, and what the climate was, with honest uncertainty.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
DEMOS = {
    "ensemble": "coral-network",
    "reduced-space": "coral-reduced-space",
    "stations": "ocean-stations",
    "reconstruct-reduced-space": "lakes-reduced-space",
    "kalman": "rings-kalman",
    "time-slice": "slice-estimates",
    "pollen": "slice-pollen",
    "space-time": "deglaciation",
}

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
    typer.Option(metavar="ADDRESS", help="A running Dask cluster. Default: a local one."),
]
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Processes of the local cluster.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change the study: design.snr=1."),
]
NoPrefect = Annotated[
    bool, typer.Option("--no-prefect", help="The same steps without a Prefect server.")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write no HTML report.")]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print one JSON object: name, url and report.")
]
RunId = Annotated[
    str | None, typer.Option("--run", metavar="ID", help="An earlier run. Default: the latest.")
]


def _version(asked: bool) -> None:
    if asked:
        print(paleocloud.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(DEMOS)}.")] = "ensemble",
    store: Store = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    overrides: Overrides = None,
    no_prefect: NoPrefect = False,
    no_report: NoReport = False,
    as_json: AsJson = False,
) -> None:
    """Run a bundled example."""
    if name not in (*DEMOS, *DEMOS.values()):
        raise InputError(f"There is no demo called '{name}'. {suggestion(name, DEMOS)}")
    from paleocloud_flows.demos import demo_study

    from paleocloud.store.results import require_writable, store_url

    require_writable(store_url(store))
    run(
        demo_study(DEMOS.get(name, name), store_url(store)),
        store,
        scheduler,
        workers,
        overrides,
        no_prefect,
        no_report,
        as_json,
    )


@app.command()
def check(study: StudyFile, store: Store = None, overrides: Overrides = None) -> None:
    """Read a study's inputs; print what was understood and dropped, and the memory needed."""
    from paleocloud.study.load import load_study

    loaded = load_study(study, overrides or ())
    from paleocloud.pipeline import inspect, with_stored_ends
    from paleocloud.store.results import store_url

    job, notes = inspect(with_stored_ends(loaded, store_url(store)), whole=True)
    print(*notes.read, *(f"Warning: {warning}" for warning in notes.warnings), sep="\n")
    print(
        f"Memory needed: about {size_text(job.memory)} across all workers, beside their own 300 MB each."
    )


@app.command()
def run(
    study: StudyFile,
    store: Store = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    overrides: Overrides = None,
    no_prefect: NoPrefect = False,
    no_report: NoReport = False,
    as_json: AsJson = False,
) -> None:
    """Stage, analyse, publish and report."""
    from paleocloud.report.summary import summary

    with contextlib.redirect_stdout(sys.stderr):
        done = paleocloud.run(
            study,
            store,
            scheduler=scheduler,
            workers=workers,
            overrides=overrides or (),
            prefect=not no_prefect,
            report=not no_report,
        )
    print(
        summary(done.open()),
        _places(done.url, done.report),
        sep="\n\n",
        file=sys.stderr if as_json else sys.stdout,
    )
    if as_json:
        print(json.dumps({"name": done.name, "url": done.url, "report": done.report}))


@app.command()
def ls(store: Store = None) -> None:
    """List the store's results."""
    from paleocloud.report.summary import columns
    from paleocloud.store import results
    from paleocloud.urls import redact

    url = results.store_url(store)
    rows = []
    for name in results.names(url):
        latest = results.find(url, name)
        attrs = latest.open().attrs
        rows.append(
            [
                name,
                f"{attrs['kind']}, {attrs['method']}",
                len(results.run_ids(url, name)),
                latest.id,
            ]
        )
    print(
        columns(["name", "method", "runs", "latest run"], rows)
        if rows
        else f"No results in {redact(url)}."
    )


@app.command()
def show(name: Name, store: Store = None, run_id: RunId = None) -> None:
    """Print a result's summary and warnings."""
    from paleocloud.report.summary import summary
    from paleocloud.urls import locate

    found = _find(store, name, run_id)
    result, (fs, page) = found.open(), locate(found.report)
    warnings = [f"Warning: {warning}" for warning in json.loads(result.attrs["warnings"])]
    parts = (
        summary(result),
        "\n".join(warnings),
        _places(found.url, found.report if fs.exists(page) else None),
    )
    print(*filter(None, parts), sep="\n\n")


@app.command()
def report(name: Name, store: Store = None, run_id: RunId = None) -> None:
    """Write a result's HTML report, and print where it is."""
    from paleocloud.pipeline import write_report
    from paleocloud.store.results import require_writable
    from paleocloud.urls import redact

    found = _find(store, name, run_id)
    require_writable(found.store)
    write_report(found)
    print(redact(found.report))


@app.command()
def export(
    name: Name,
    file: Annotated[str, typer.Argument(help="FILE.nc, FILE.csv or FILE.geojson.")],
    store: Store = None,
    run_id: RunId = None,
) -> None:
    """Write a result as netCDF, CSV or GeoJSON."""
    from paleocloud import urls
    from paleocloud.store.export import export

    found = _find(store, name, run_id)
    result = found.open()
    groups = {group: found.open(group) for group in found.groups()}
    export(result, urls.absolute(file), groups)
    print(urls.redact(urls.absolute(file)))


def _find(store: str | None, name: str, run_id: str | None) -> Any:
    from paleocloud.store import results

    return results.find(results.store_url(store), name, run_id)


def _places(url: str, page: str | None) -> str:
    from paleocloud.urls import redact

    return redact(f"Result: {url}" + (f"\nReport: {page}" if page else ""))


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def main() -> None:
    """Exit 0 on success, 2 for bad input and 1 for anything else."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Plain())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that workers are shut down
    try:
        app(prog_name="paleocloud")
    except Exception as error:  # noqa: BLE001
        from paleocloud.urls import redact

        expected = isinstance(error, InputError | OSError)
        print(redact(f"Error: {error}" if expected else traceback.format_exc()), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
