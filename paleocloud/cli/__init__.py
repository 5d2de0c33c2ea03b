"""The command line. Commands import what they need as they start, so that --help is quick."""

import atexit
import contextlib
import gc
import logging
import signal
import sys
import traceback
from typing import Annotated

import typer

import paleocloud
from paleocloud.cli import asking, datasets, explore, results, starting, studies
from paleocloud.messages import InputError, log, redact

app = typer.Typer(
    help="Where to sample next, and what the climate was, with honest uncertainty.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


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


for _command in (
    starting.init, studies.demo, studies.check, studies.run, studies.serve,
    results.clean, results.ls, results.show, asking.ask, results.report, results.export,
    explore.explore, datasets.datasets, datasets.fetch,
):  # fmt: skip
    app.command()(_command)


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def _end_in_order() -> None:
    """Take SIGTERM and a closed terminal as Ctrl-C, so that workers and servers are shut down."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # not nohup
        signal.signal(signal.SIGHUP, signal.default_int_handler)


def main() -> None:
    """Exit 0 on success, 2 for bad input and 1 for anything else."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Plain())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    _end_in_order()
    # Libraries make millions of objects that never die. Searching them for cycles, as they load and
    # again at the end, took a quarter of a small run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="paleocloud")
    except Exception as error:  # noqa: BLE001
        expected = isinstance(error, InputError | OSError)
        print(redact(f"Error: {error}" if expected else traceback.format_exc()), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
