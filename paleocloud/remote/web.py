"""Files behind HTTP. fsspec's own file system tries once, and takes a busy server for a missing file."""

import asyncio
import weakref
from typing import Any

import aiohttp
from fsspec.implementations.http import HTTPFileSystem

from paleocloud.remote import faults

_PAUSES = (0.05, 0.2, 0.8)  # seconds; a longer outage is waited out by the task or the step


async def _patiently(request: aiohttp.ClientRequest, send: Any) -> aiohttp.ClientResponse:
    for pause in _PAUSES:
        try:
            response = await send(request)
        except aiohttp.ClientConnectionError:
            pass
        else:
            if not faults.is_passing_status(response.status):
                return response
            response.release()
        await asyncio.sleep(pause)
    return await send(request)


class WebFileSystem(HTTPFileSystem):
    client_kwargs: dict[str, Any]

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.client_kwargs = {**self.client_kwargs, "middlewares": (_patiently,)}

    async def set_session(self) -> aiohttp.ClientSession:
        if self._session is None and self.asynchronous:  # Zarr's copy, which nothing else closes
            weakref.finalize(self, self.close_session, None, await super().set_session())
        return await super().set_session()

    async def _cat_file(self, *args: Any, **kwargs: Any) -> bytes:
        for pause in _PAUSES:
            try:
                return await super()._cat_file(*args, **kwargs)
            except aiohttp.ClientPayloadError:  # cut short
                await asyncio.sleep(pause)
        return await super()._cat_file(*args, **kwargs)

    async def _info(self, url: str, **kwargs: Any) -> dict[str, Any]:
        try:
            return await super()._info(url, **kwargs)
        except FileNotFoundError as error:
            if error.__cause__ and faults.passes(error):
                raise error.__cause__ from None
            raise

    async def _exists(self, path: str, **_: Any) -> bool:
        try:
            await self._info(path)
        except FileNotFoundError:
            return False
        return True
