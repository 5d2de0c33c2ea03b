"""The commands that work on a store and its results."""

import json
import sys
from typing import Annotated, Any

import typer

from paleocloud.cli.options import Name, RunId, Store
from paleocloud.messages import alike, listing, log, redact, size_text


def clean(
    store: Store = None,
    yes: Annotated[bool, typer.Option("--yes", help="Remove without asking.")] = False,
    keep: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Keep only each study's N newest runs, and its latest."
        ),
    ] = None,
) -> None:
    """Show abandoned and unreferenced data, then remove it. Without --keep, every result stays."""
    from paleocloud.remote.faults import retrying
    from paleocloud.report.summary import columns
    from paleocloud.store import cleaning, files, publishing, results

    url = results.store_url(store)
    if live := cleaning.running(url):
        log.info(
            "Staged data and results are spared while a run is live: %s.", listing(sorted(live))
        )
    leftovers = retrying(lambda: cleaning.leftovers(url, keep))
    rows = [[leftover.path, size_text(leftover.size), leftover.why] for leftover in leftovers]
    print(columns(["path", "size", "what"], rows) if leftovers else "Nothing to remove.")
    agreed = yes or (leftovers and sys.stdin.isatty() and typer.confirm("Remove these?"))
    if agreed and files.exists(url):  # even with nothing to remove, it mends the catalogue
        publishing.require_writable(url)
        removed = retrying(lambda: cleaning.remove(url, leftovers, keep))
        if leftovers:
            print(f"Removed {size_text(sum(leftover.size for leftover in removed))}.")
    elif leftovers:
        print("Nothing was removed; --yes removes these.")


def ls(store: Store = None) -> None:
    """List the store's results."""
    from paleocloud.report.summary import columns
    from paleocloud.store import results

    url = results.store_url(store)
    rows = []
    for name in results.names(url):
        latest = results.find(url, name)
        attrs = latest.attrs()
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


def show(name: Name, store: Store = None, run_id: RunId = None) -> None:
    """Print a result's summary and warnings."""
    from paleocloud.posterior.older_formats import opened
    from paleocloud.report.summary import summary
    from paleocloud.store import files

    run = find_run(store, name, run_id)
    result = opened(run.open)
    warnings = [f"Warning: {warning}" for warning in alike(json.loads(result.attrs["warnings"]))]
    parts = (
        summary(result),
        "\n".join(warnings),
        places(run.url, run.report if files.exists(run.report) else None),
    )
    print(*filter(None, parts), sep="\n\n")


def report(name: Name, store: Store = None, run_id: RunId = None) -> None:
    """Write a result's HTML report, and print where it is."""
    from paleocloud.pipeline.steps import write_report
    from paleocloud.store.publishing import require_writable

    run = find_run(store, name, run_id)
    require_writable(run.store)
    write_report(run)
    print(redact(run.report))


def export(
    name: Name,
    file: Annotated[str, typer.Argument(help="FILE.nc, FILE.csv or FILE.geojson.")],
    store: Store = None,
    run_id: RunId = None,
    draws: Annotated[
        bool,
        typer.Option(
            "--draws", help="Only the stored draws of a reconstruction's area means and indices."
        ),
    ] = False,
) -> None:
    """Write a result as netCDF, CSV or GeoJSON."""
    from paleocloud.remote import urls
    from paleocloud.store.export import export, export_stored_draws

    run = find_run(store, name, run_id)
    result = run.open()
    groups = {group: run.open(group) for group in run.groups()}
    (export_stored_draws if draws else export)(result, urls.absolute(file), groups)
    print(redact(urls.absolute(file)))


def find_run(store: str | None, name: str, run_id: str | None) -> Any:
    from paleocloud.store import results

    return results.find(results.store_url(store), name, run_id)


def places(url: str, page: str | None) -> str:
    return redact(f"Result: {url}" + (f"\nReport: {page}" if page else ""))
