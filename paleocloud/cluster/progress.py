"""A progress bar on standard error, when that is a terminal and this is no worker."""

import contextlib
import multiprocessing
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TextColumn


@contextlib.contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[], None]]:
    """Yields the function that marks one more step done."""
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), *Progress.get_default_columns()[1:])
    bar = Progress(
        *columns,
        MofNCompleteColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal or multiprocessing.parent_process() is not None,
    )
    with bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)
