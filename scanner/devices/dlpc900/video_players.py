"""Video and video-pattern modes: the patterns come down the video cable."""

from dataclasses import replace

import numpy as np

from scanner.devices.dlpc900 import commands, table
from scanner.devices.dlpc900.clock import wait_until
from scanner.devices.dlpc900.commands import Entry
from scanner.devices.dlpc900.controller import Controller
from scanner.devices.dlpc900.packing import Levels, pack, slots_in_order
from scanner.devices.dlpc900.settings import Dlpc900Settings
from scanner.devices.dlpc900.video_link import Screen, lock_to_video
from scanner.devices.protocols import Timing
from scanner.errors import InputError

VIDEO_LATENCY_S = 0.2  # from painting until the controller surely has the picture
_FRAME_FILL = 0.99  # a table longer than the frame aborts, and one much shorter has frozen a board


def usable_frame_us(screen: Screen) -> int:
    return int(_FRAME_FILL * 1e6 / screen.refresh_hz)


class VideoPlayer:
    """The board as a plain linear display."""

    def __init__(self, controller: Controller, settings: Dlpc900Settings, screen: Screen) -> None:
        self._controller = controller
        self._settings = settings
        self._screen = screen
        self._levels: list[Levels] = []

    def prepare(self, levels: list[Levels], timing: Timing) -> None:
        self._levels = levels

    def enter_mode(self) -> None:
        lock_to_video(self._controller, self._settings)

    def send(self) -> None:
        """Nothing is stored on the board."""

    def play(self) -> float:
        raise InputError("In video mode the DLPC900 gives no triggers. Step through the patterns with `show`.")

    def show(self, index: int) -> None:
        pattern, dmd = self._levels[index], self._controller.dmd
        grey = np.rint(pattern.values * (255 / ((1 << pattern.depth) - 1))).astype(np.uint8)
        self._screen.show(np.broadcast_to(grey, (dmd.height, dmd.width)))
        self._controller.link.write(commands.LEDS_BY_SEQUENCER)


class VideoPatternPlayer:
    """Up to 24 bit planes in each video picture, shown with exact times and triggers.

    Nothing ties a video frame to a run of the table. So each picture stands still on the screen while the
    table runs through it once, and a pass is a series of such bursts.
    """

    def __init__(self, controller: Controller, settings: Dlpc900Settings, screen: Screen) -> None:
        self._controller = controller
        self._settings = settings
        self._screen = screen
        self._levels: list[Levels] = []
        self._bursts: list[tuple[list[Levels], list[Entry]]] = []

    def prepare(self, levels: list[Levels], timing: Timing) -> None:
        if timing.exposure_us > self._usable_us:
            raise InputError(
                f"An exposure of {timing.exposure_us:g} µs does not fit a video frame, which leaves "
                f"{self._usable_us} µs at {self._screen.refresh_hz:g} Hz. Shorten it, or use on-the-fly mode."
            )
        # The pause between bursts serves as the last pattern's dark time.
        most = int((self._usable_us + timing.dark_us) // (timing.exposure_us + timing.dark_us))
        bursts, first = [], 0
        while first < len(levels):
            slots = [slot for slot in slots_in_order(levels[first : first + most]) if slot.image == 0]
            entries = self._filling_a_frame(table.entries_for(slots, timing, self._settings))
            bursts.append((levels[first : first + len(slots)], entries))
            first += len(slots)
        self._levels, self._timing, self._bursts = levels, timing, bursts

    def enter_mode(self) -> None:
        lock_to_video(self._controller, self._settings)
        self._controller.enter("video-pattern")

    def send(self) -> None:
        """Nothing is stored on the board."""

    def play(self) -> float:
        """Returns when the last burst has started."""
        controller, link = self._controller, self._controller.link
        burst_s = 2 / self._screen.refresh_hz  # a burst first waits for a frame to begin
        for index, (levels, entries) in enumerate(self._bursts):
            if index:
                wait_until(link.clock, link.clock.now_s() + burst_s, "Projecting", link.progress)
                controller.halt()
                controller.check_health(after_pass=True)
            self._run(levels, entries, len(entries))
        return burst_s

    def show(self, index: int) -> None:
        """Once in each video frame: good for aiming, but only a triggered camera sees its true levels."""
        levels = [self._levels[index]]
        entries = table.entries_for(slots_in_order(levels), self._timing, self._settings)
        self._run(levels, self._filling_a_frame([table.held(entries[0])]), 0)

    @property
    def _usable_us(self) -> int:
        return usable_frame_us(self._screen)

    def _filling_a_frame(self, entries: list[Entry]) -> list[Entry]:
        entries = [replace(entries[0], waits=True), *entries[1:]]
        spare_us = self._usable_us - round(1e6 * table.duration_s(entries)) + entries[-1].dark_us
        dark_us = spare_us if spare_us >= self._controller.min_exposures_us[0] else 0
        return [*entries[:-1], replace(entries[-1], dark_us=dark_us)]

    def _run(self, levels: list[Levels], entries: list[Entry], patterns_to_show: int) -> None:
        controller, link = self._controller, self._controller.link
        packed = pack(levels, [entry.slot for entry in entries], 0, controller.dmd)
        self._screen.show(np.stack([(packed >> shift).astype(np.uint8) for shift in (0, 8, 16)], axis=-1))
        # The pause is also the dark time after the burst before, which a slow camera needs for its readout.
        ready_s = link.clock.now_s() + max(VIDEO_LATENCY_S, self._timing.dark_us / 1e6)
        controller.write_entries(entries)
        link.write(commands.table_config(len(entries), patterns_to_show))
        wait_until(link.clock, ready_s, "Projecting", link.progress)
        controller.start(checked=False)  # a read while this mode runs has hung a board
