"""A progress bar on standard error, when that is a terminal and this is no worker."""

import contextlib
import multiprocessing
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import DownloadColumn, MofNCompleteColumn, Progress, TextColumn


@contextlib.contextmanager
def progress(
    label: str, total: int | None, *, in_bytes: bool = False
) -> Iterator[Callable[..., None]]:
    """Yields the function that marks one more step done, or as many as it is given."""
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), *Progress.get_default_columns()[1:])
    bar = Progress(
        *columns,
        DownloadColumn() if in_bytes else MofNCompleteColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal or multiprocessing.parent_process() is not None,
    )
    with bar:
        task = bar.add_task(label, total=total)
        yield lambda count=1: bar.advance(task, count)
