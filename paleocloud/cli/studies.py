"""The commands that take a study."""

import contextlib
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import paleocloud
from paleocloud.cli.options import (
    AsJson,
    NoPrefect,
    NoReport,
    Overrides,
    RequireConverged,
    Scheduler,
    Store,
    StudyFile,
    Workers,
)
from paleocloud.cli.results import places
from paleocloud.messages import InputError, counted, redact, size_text
from paleocloud.methods import REAL_DEMOS, SMALL_DEMOS


def demo(
    name: Annotated[
        str,
        typer.Argument(
            help=f"Small and offline: {', '.join(SMALL_DEMOS)}. On real data, which they download: "
            f"{', '.join(REAL_DEMOS)}."
        ),
    ] = "ensemble",
    store: Store = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    overrides: Overrides = None,
    no_prefect: NoPrefect = False,
    no_report: NoReport = False,
    as_json: AsJson = False,
    write: Annotated[
        bool, typer.Option("--write", help="Write its study here, to be edited, and run nothing.")
    ] = False,
) -> None:
    """Run a bundled example."""
    from paleocloud_flows import demos

    studies = demos.studies_of(name)
    if write:
        if overrides:
            raise InputError("--set: with --write, edit the file that is written instead.")
        paths = demos.write_out(studies, Path.cwd())
        steps = ", then ".join(f"paleocloud run {path.name}" for path in paths)
        print(json.dumps({"studies": list(map(str, paths))}) if as_json else f"Next: {steps}.")
        return
    from paleocloud.store.publishing import require_writable
    from paleocloud.store.results import store_url

    require_writable(store_url(store))
    settings: dict[str, Any] = {"scheduler": scheduler, "workers": workers}
    settings |= {"prefect": not no_prefect, "report": not no_report}
    answers: list[dict[str, Any]] = []
    for study in studies:  # a later one is a design on the first
        changes = [f'design.given="{answers[0]["name"]}"'] if answers else overrides or ()
        with contextlib.redirect_stdout(sys.stderr):
            ready = demos.ready_to_run(study, store_url(store))
            done = paleocloud.run(ready, store, overrides=changes, **settings)
        answers.append(_print_result(done, as_json))
    if as_json:
        print(json.dumps(answers[0] | ({"design": answers[1]} if answers[1:] else {})))


def check(
    study: StudyFile,
    store: Store = None,
    overrides: Overrides = None,
    records: Annotated[
        str | None,
        typer.Option(metavar="FILE.csv", help="Write every record, used or not, with the reason."),
    ] = None,
) -> None:
    """Read a study's inputs; print what was understood and dropped, and the memory needed."""
    from paleocloud.methods.studies import completed, load_study

    loaded = load_study(study, overrides or ())
    from paleocloud.cluster import machine
    from paleocloud.pipeline.preflight import inspect
    from paleocloud.pipeline.record_list import record_counts, record_list
    from paleocloud.pipeline.tables import read_table
    from paleocloud.remote import urls
    from paleocloud.store.export import write_csv
    from paleocloud.store.results import store_url

    if records:
        if not (loaded.proxies or loaded.pollen):
            raise InputError("--records lists proxy or pollen records, and this study has none.")
        if not records.lower().endswith(".csv"):
            raise InputError(f"--records {redact(records)}: end the file's name in .csv.")
        if urls.absolute(records) in map(urls.absolute, loaded.inputs()):
            raise InputError(
                f"--records {redact(records)}: the study reads this file. Name another."
            )
    job, notes = inspect(completed(loaded, store_url(store)), read_table(loaded), whole=True)
    print(*notes.read, *(f"Warning: {warning}" for warning in notes.warnings), sep="\n")
    if job.records is not None:
        listed = record_list(job.records)
        print(*record_counts(listed), sep="\n")
        if records:
            write_csv(listed, records)
            print(f"All the records are listed in {redact(records)}.")
    count = machine.usual_workers()
    print(
        f"Memory needed: about {size_text(job.peak(1, count))} on each of "
        f"{counted(count, 'worker')}."
    )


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
    require_converged: RequireConverged = False,
) -> None:
    """Stage, analyse, publish and report."""
    if len(studies) > 1:
        from paleocloud.pipeline.options import Options

        options = Options.of(
            store, scheduler, workers, not no_report, skip_unchanged, require_converged
        )
        raise typer.Exit(_batch(studies, overrides or (), options, not no_prefect, as_json))
    settings: dict[str, Any] = {
        "scheduler": scheduler,
        "workers": workers,
        "overrides": overrides or (),
        "skip_unchanged": skip_unchanged,
        "require_converged": require_converged,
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
        places(done.url, done.report),
        sep="\n\n",
        file=sys.stderr if as_json else sys.stdout,
    )
    return {"name": done.name, "url": done.url, "report": done.report}


def _batch(
    studies: list[str], overrides: Sequence[str], options: Any, prefect: bool, as_json: bool
) -> int:
    """The exit code: 1 if anything failed for another reason than bad input."""
    from paleocloud.api import published
    from paleocloud.pipeline.batch import execute_many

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
    require_converged: RequireConverged = False,
) -> None:
    """Run a study on a schedule, and publish whenever it or its inputs have changed."""
    from paleocloud_flows import serving

    from paleocloud.methods.studies import load_study
    from paleocloud.pipeline.options import Options
    from paleocloud.pipeline.preflight import preflight
    from paleocloud.remote import urls

    schedule, loaded = serving.schedule_of(cron, every), load_study(study, overrides or ())
    options = Options.of(
        store,
        scheduler,
        workers,
        not no_report,
        skip_unchanged=True,
        require_converged=require_converged,
    )
    preflight(loaded, options)
    serving.serve(loaded.name, urls.absolute(study), overrides or (), options, schedule)
