"""The command line. Commands import what they need as they start, so that --help is quick."""

import contextlib
import json
import logging
import signal
import sys
import traceback
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import paleocloud
from paleocloud.cli_options import (
    AsJson,
    Name,
    NoPrefect,
    NoReport,
    Overrides,
    RunId,
    Scheduler,
    Store,
    StudyFile,
    Workers,
)
from paleocloud.messages import InputError, log, redact, size_text, suggestion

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
        [demo_study(DEMOS.get(name, name), store_url(store))],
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
    from paleocloud.analyses.space_time.stored_ends import with_stored_ends
    from paleocloud.pipeline import inspect
    from paleocloud.store.results import store_url

    job, notes = inspect(with_stored_ends(loaded, store_url(store)), whole=True)
    print(*notes.read, *(f"Warning: {warning}" for warning in notes.warnings), sep="\n")
    print(
        f"Memory needed: about {size_text(job.memory)} across all workers, beside their own 300 MB each."
    )


@app.command()
def run(
    studies: Annotated[
        list[str], typer.Argument(metavar="STUDY...", help="A study file, or several as a batch.")
    ],
    store: Store = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    overrides: Overrides = None,
    no_prefect: NoPrefect = False,
    no_report: NoReport = False,
    as_json: AsJson = False,
    skip_unchanged: Annotated[
        bool,
        typer.Option(
            "--skip-unchanged", help="Publish nothing if the study and its inputs are unchanged."
        ),
    ] = False,
) -> None:
    """Stage, analyse, publish and report."""
    if len(studies) > 1:
        from paleocloud.pipeline import Options

        options = Options.of(store, scheduler, workers, not no_report, skip_unchanged)
        raise typer.Exit(_batch(studies, overrides or (), options, not no_prefect, as_json))
    settings = {
        "scheduler": scheduler,
        "workers": workers,
        "overrides": overrides or (),
        "skip_unchanged": skip_unchanged,
    }
    with contextlib.redirect_stdout(sys.stderr):
        done = paleocloud.run(
            studies[0], store, prefect=not no_prefect, report=not no_report, **settings
        )
    answer = _print_result(done, as_json)
    if as_json:
        print(json.dumps(answer))


def _print_result(done: Any, as_json: bool) -> dict[str, Any]:
    from paleocloud.report.summary import summary

    print(
        summary(done.open()),
        _places(done.url, done.report),
        sep="\n\n",
        file=sys.stderr if as_json else sys.stdout,
    )
    return {"name": done.name, "url": done.url, "report": done.report}


def _batch(
    studies: list[str], overrides: Sequence[str], options: Any, prefect: bool, as_json: bool
) -> int:
    """The exit code: 1 if anything failed for another reason than bad input."""
    from paleocloud.api import published
    from paleocloud.pipeline import execute_many

    with contextlib.redirect_stdout(sys.stderr):
        if prefect:
            from paleocloud_flows.batch import batch_here
        outcomes = (batch_here if prefect else execute_many)(studies, overrides, options)
    answers = []
    for outcome in outcomes:
        if outcome.run:
            answers.append(
                {"study": outcome.study}
                | _print_result(published(outcome.run, options.report), as_json)
            )
        else:
            answers.append({"study": outcome.study, "error": str(outcome.error)})
            print(f"Error in {outcome.study}: {outcome.error}", file=sys.stderr)
    if as_json:
        print(json.dumps({"runs": answers}))
    return min(
        (2 if isinstance(o.error, InputError) else 1 for o in outcomes if o.error), default=0
    )


@app.command()
def serve(
    study: StudyFile,
    cron: Annotated[str | None, typer.Option(help='When to run, in UTC: "0 3 * * *".')] = None,
    every: Annotated[
        float | None, typer.Option(min=1, metavar="SECONDS", help="The time between runs.")
    ] = None,
    store: Store = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    overrides: Overrides = None,
    no_report: NoReport = False,
) -> None:
    """Run a study on a schedule, and publish whenever it or its inputs have changed."""
    from paleocloud_flows import serving

    from paleocloud import pipeline, urls
    from paleocloud.study.load import load_study

    schedule, loaded = serving.schedule_of(cron, every), load_study(study, overrides or ())
    options = pipeline.Options.of(store, scheduler, workers, not no_report, skip_unchanged=True)
    pipeline.preflight(loaded, options)
    serving.serve(loaded.name, urls.absolute(study), overrides or (), options, schedule)


@app.command()
def clean(
    store: Store = None,
    yes: Annotated[bool, typer.Option("--yes", help="Remove without asking.")] = False,
) -> None:
    """Show abandoned and unreferenced data, then remove it. Results are never touched."""
    from paleocloud.report.summary import columns
    from paleocloud.store import cleaning, results

    url = results.store_url(store)
    found = cleaning.leftovers(url)
    print(
        columns(["path", "size", "what"], [[f.path, size_text(f.size), f.why] for f in found])
        if found
        else "Nothing to remove."
    )
    if found and (yes or (sys.stdin.isatty() and typer.confirm("Remove these?"))):
        print(
            f"Removed {size_text(sum(leftover.size for leftover in cleaning.remove(url, found)))}."
        )
    elif found:
        print("Nothing was removed; --yes removes these.")


@app.command()
def ls(store: Store = None) -> None:
    """List the store's results."""
    from paleocloud.report.summary import columns
    from paleocloud.store import results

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
    print(redact(urls.absolute(file)))


def _find(store: str | None, name: str, run_id: str | None) -> Any:
    from paleocloud.store import results

    return results.find(results.store_url(store), name, run_id)


def _places(url: str, page: str | None) -> str:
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
        expected = isinstance(error, InputError | OSError)
        print(redact(f"Error: {error}" if expected else traceback.format_exc()), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
