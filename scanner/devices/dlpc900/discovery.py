"""Lists the attached boards without changing anything on them."""

from contextlib import closing
from dataclasses import dataclass
from typing import Any

from scanner.devices.dlpc900.clock import Clock, SystemClock
from scanner.devices.dlpc900.identity import check_board, identify
from scanner.devices.dlpc900.link import Link
from scanner.devices.dlpc900.settings import TransportName
from scanner.devices.dlpc900.transport import attached
from scanner.errors import DeviceError


@dataclass(frozen=True)
class FoundBoard:
    description: str
    dmd_name: str | None
    problem: str | None  # why it cannot be used, and what to do


def find_boards(backend: Any = None, clock: Clock | None = None, transport: TransportName = "auto") -> list[FoundBoard]:
    """In the order that the setting `board` counts. Raises DeviceError if USB cannot be searched at all."""
    boards = []
    for index, candidate in enumerate(attached(transport, backend)):
        description, dmd_name, problem = f"DLPC900 board {index}", None, None
        try:
            candidate.open()
            with closing(candidate):
                link = Link(candidate, clock or SystemClock())
                identity = identify(link)
                dmd_name = identity.dmd_name
                description += f": {dmd_name or 'unknown DMD'}, firmware {identity.firmware_text}"
                check_board(link, identity)
        except DeviceError as error:
            problem = str(error)
        boards.append(FoundBoard(description, dmd_name, problem))
    return boards
