"""Short ASCII lines over TCP, for robots and PLCs that cannot speak HTTP. See docs/reference/server.md."""

import asyncio
import re
import unicodedata
from collections.abc import AsyncIterator
from contextlib import suppress

from fringescan.service import Service
from scanner.errors import InputError, ScannerError
from ui.server.access import Access
from ui.server.failures import codes_of

_LONGEST_LINE = 512
_LONGEST_REPLY = 78  # with its line end, what fits a RAPID string
_MOST_CLIENTS = 16
_PATIENCE_S = 10.0  # for a token to come, and for a reply to be taken
_HTTP = re.compile(r"\sHTTP/\d")  # a web page can make a browser send commands here, as a request's body


async def _lines(reader: asyncio.StreamReader) -> AsyncIterator[str]:
    """Controllers end a line with CR, LF or both. One that is too long ends the talk."""
    pending = b""
    while data := await reader.read(_LONGEST_LINE):
        *whole, pending = re.split(rb"[\r\n]", pending + data)
        if max(map(len, (pending, *whole))) > _LONGEST_LINE:
            raise InputError(f"A line is at most {_LONGEST_LINE} characters.")
        for line in whole:
            if text := line.decode("ascii", "replace").strip("\0 \t"):
                yield text


class LineServer:
    def __init__(self, service: Service, access: Access) -> None:
        self._service, self._access = service, access
        self._clients = 0

    async def __call__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients += 1
        try:
            with suppress(OSError, asyncio.CancelledError):  # a client that is gone or silent, or the server's end
                try:
                    await self._talk(reader, writer)
                except InputError as error:
                    await _say(writer, f"ERROR - REFUSED {error}")
        finally:
            self._clients -= 1
            writer.close()

    async def _talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._clients > _MOST_CLIENTS:
            raise InputError(f"{_MOST_CLIENTS} clients are connected already.")
        admitted = self._access.token is None
        async with asyncio.timeout(None if admitted else _PATIENCE_S) as limit:
            async for line in _lines(reader):
                command, *words = line.split() or [""]
                command = command.upper()
                if _HTTP.search(line):
                    raise InputError("This port does not speak HTTP.")
                if command == "AUTH" and self._access.admits("".join(words)):
                    admitted = True
                    limit.reschedule(None)
                    await _say(writer, "OK")
                elif command == "AUTH" or not admitted:
                    raise InputError("Send AUTH and the right token first.")
                elif command == "TRIGGER":
                    await self._trigger(words, writer)
                elif command == "STATUS":
                    await _say(writer, self._service.health()["state"].upper())
                elif command == "QUIT":
                    return
                else:
                    await _say(writer, "ERROR - INPUT The commands are TRIGGER, STATUS, AUTH and QUIT.")

    async def _trigger(self, words: list[str], writer: asyncio.StreamWriter) -> None:
        options = {key.lower(): value for key, _, value in (word.partition("=") for word in words)}
        try:
            if not (set(options) <= {"preset", "plan"} and all(options.values())):
                raise InputError("Write TRIGGER [preset=NAME] [plan=NAME].")
            order = self._service.submit(options.get("preset", "standard"), plan=options.get("plan"))
        except ScannerError as error:
            await _say(writer, f"ERROR - {codes_of(error)[1]} {error}")
            return
        await asyncio.wrap_future(order.exposed)
        if order.was_exposed:
            await _say(writer, f"EXPOSED {order.id}")
        await asyncio.wrap_future(order.finished)
        if order.error:
            await _say(writer, f"ERROR {order.id} {codes_of(order.error)[1]} {order.error}")
        else:
            await _say(writer, f"DONE {order.id} {order.points} {(order.verdict or 'none').upper()}")


async def _say(writer: asyncio.StreamWriter, reply: str) -> None:
    plain = unicodedata.normalize("NFKD", " ".join(reply.split())).encode("ascii", "ignore")
    writer.write(plain[:_LONGEST_REPLY] + b"\r\n")
    await asyncio.wait_for(writer.drain(), _PATIENCE_S)
