"""The command that puts a question to a result."""

import json
import tomllib
from typing import TYPE_CHECKING, Annotated, Any

import typer

from paleocloud.cli.options import Name, RunId, Store
from paleocloud.cli.results import find_run
from paleocloud.messages import InputError, log, redact

if TYPE_CHECKING:
    import xarray as xr

_MOST_PRINTED = 10**6  # values of one variable in JSON


def _period(words: str) -> Any:
    return typer.Option(metavar="A B", help=words)


def ask(
    name: Name,
    mean_over: Annotated[
        str | None,
        typer.Option(
            metavar="REGION",
            help="A name such as global, europe or land; an index; a mask's file; or a box such as "
            "'lat=[35,60],lon=[-10,30]'. Default: a map.",
        ),
    ] = None,
    years: Annotated[tuple[int, int] | None, _period("A period, CE. Default: a series.")] = None,
    ages: Annotated[tuple[int, int] | None, _period("The same in years before 1950.")] = None,
    less_years: Annotated[tuple[int, int] | None, _period("A period, CE, to take away.")] = None,
    less_ages: Annotated[tuple[int, int] | None, _period("The same in years before 1950.")] = None,
    less: Annotated[
        str | None, typer.Option(metavar="NAME", help="Another study, whose answer is taken away.")
    ] = None,
    field: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the first.")] = None,
    store: Store = None,
    run_id: RunId = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the answer as one JSON object.")
    ] = False,
    draws: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Give N joint draws of the answer, with --out or --json."
        ),
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write the answer, or the draws, as .csv or .nc."),
    ] = None,
) -> None:
    """Give the climate of a region and period, less another period or result, with its interval."""
    from paleocloud.questions.answers import Inquiry, announce
    from paleocloud.remote import urls
    from paleocloud.store import export

    if draws and not (out or as_json):
        raise InputError("--draws: there is nowhere to put them. Add --out FILE or --json.")
    result, other = (
        find_run(store, name, run_id).open(),
        less and find_run(store, less, None).open(),
    )
    when = {"years": years, "ages": ages, "less_years": less_years, "less_ages": less_ages}
    inquiry = Inquiry.of(result, field, _region(mean_over), other or None, **when)
    answer, drawn = inquiry.answer(), inquiry.draws(draws, 0) if draws else None
    announce(answer.attrs)
    if out and drawn is not None:
        posterior = drawn.expand_dims(chain=[0]).to_dataset().assign_attrs(drawn.attrs)
        export.export_draws(posterior, urls.absolute(out))
    elif out:
        export.export_answer(answer, urls.absolute(out))
    if out:
        log.info("Wrote %s", redact(urls.absolute(out)))
    elif answer["mean"].ndim and not as_json:
        log.info("--out FILE writes all the values.")
    print(
        json.dumps(_plain(answer, None if out else drawn, bool(out)))
        if as_json
        else answer.attrs["summary"]
    )


def _region(text: str | None) -> Any:
    """A table is written as in a study file, with or without its braces, or as JSON."""
    if text is None or not ("=" in text or text.startswith("{")) or "://" in text.partition("=")[0]:
        return text
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        pass
    try:
        return tomllib.loads(f"region = {{{text.strip().removeprefix('{').removesuffix('}')}}}")[
            "region"
        ]
    except tomllib.TOMLDecodeError:
        raise InputError(
            f"--mean-over: '{redact(text)}' is no region. Write a box as 'lat=[35,60],lon=[-10,30]'."
        ) from None


def _plain(answer: "xr.Dataset", drawn: "xr.DataArray | None", written: bool) -> dict[str, Any]:
    """Cells without a value are null. Values too many to print are left to the file, if one is `written`."""
    arrays = {**answer.coords, **answer.data_vars} | ({} if drawn is None else {"draws": drawn})
    if max(array.size for array in arrays.values()) > _MOST_PRINTED:
        if not written:
            raise InputError("--json: the answer has too many values to print. Add --out FILE.nc.")
        arrays = {}
    values = {
        str(key): array.astype(object).where(array.notnull(), None).values.tolist()
        for key, array in arrays.items()
    }
    return answer.attrs | {"dims": list(answer["mean"].dims)} | values
