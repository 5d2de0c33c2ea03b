"""The command that serves the explorer."""

import contextlib
from typing import Annotated

import typer

from paleocloud.cli.options import Store
from paleocloud.messages import redact


def explore(
    name: Annotated[str | None, typer.Argument(help="The study to open first.")] = None,
    store: Store = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help="Default: any free one.")
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
) -> None:
    """Look through a store's results in the browser."""
    import asyncio
    import threading
    import webbrowser

    from paleocloud.store import results

    url = results.store_url(store)
    if name:
        results.find(url, name)
    elif not results.names(url):
        print(f"No results in {redact(url)} yet. Run a study, then reload the page.")
    from paleocloud.explore import server

    def ready(address: str) -> None:
        print(f"Exploring {redact(url)} at {address} until Ctrl-C.", flush=True)
        if not no_browser:  # a text browser would hold up the server that it waits for
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(server.serve(url, name, server.listen(port), ready))
