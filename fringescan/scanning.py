"""Open a scanner's devices, and scan: once, over and over, or as a series of folders."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median_low
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from fringescan.common import Where
from fringescan.overlap import Overlap
from fringescan.scans import Scan
from fringescan.series import Saved, save_series
from scanner.acquisition.colour_picture import colour_picture
from scanner.acquisition.exposure import choose_exposures
from scanner.acquisition.setup import Setup, load_setup
from scanner.acquisition.station import open_station
from scanner.design.bench import turned_part
from scanner.devices.care import worst_duty_cycle
from scanner.errors import InputError
from scanner.files.captures import check_free
from scanner.patterns.sequence import Sequence
from scanner.progress import Progress, silent
from scanner.reconstruct.options import Filters
from scanner.simulation.figurine import figurine_scene
from scanner.simulation.scene import Scene
from scanner.simulation.scenes import turntable_scene

if TYPE_CHECKING:
    from fringescan.modelling import Model
    from scanner.devices.turntable.driver import SerialTurntable

Preset: TypeAlias = str | Sequence
_LOPSIDED = 0.25  # a landed duty cycle further than this from a half ages a warm DMD


class Scanner:
    """The devices of a set-up or of its file; by default, the virtual rig. Use it from one thread at a time.

    They stay open until `close`, or the end of a `with`, and are dark between calls. `usb_trace` records a USB board's
    reports. A device that is absent or fails raises `ScannerError`.
    """

    def __init__(self, setup: Setup | Where | None = None, *, usb_trace: Where | None = None) -> None:
        setup = load_setup(setup) if isinstance(setup, Where) else setup or Setup()
        self.station = open_station(setup, Path(usb_trace) if usb_trace else None)  # for single frames and timing
        if self.station.virtual_rig:
            self._usual_scene = self.station.virtual_rig.scene
        self._shown: object = (
            None  # by the virtual rig: a turntable's angle, a board, or None for the parts before a wall
        )
        self._motor: SerialTurntable | None = None
        self._modelling = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Darken and release the devices. May be repeated."""
        try:
            self.station.close()
        finally:
            if self._motor:
                self._motor.close()

    def sequence(self, preset: Preset = "standard", exposure_ms: Any = None, progress: Progress = silent) -> Sequence:
        """What a scan shows, with its exposures: a time, several for HDR, "auto", or by default the set-up's.

        Pass it as the `preset` of later scans, and the scene is not measured for automatic exposure again.
        """
        sequence = self.station.sequence(preset) if isinstance(preset, str) else preset
        exposure = self.station.setup.exposure
        if exposure_ms is None and sequence.exposures_ms:
            return sequence
        if exposure_ms is not None:
            wanted = (
                {"automatic": True} if str(exposure_ms) == "auto" else {"automatic": False, "times_ms": exposure_ms}
            )
            exposure = self.station.setup.changed(exposure=wanted).exposure
        chosen = choose_exposures(self.station, sequence, progress=progress) if exposure.automatic else None
        return sequence.with_exposures(chosen or exposure.times_ms)

    def capture(
        self,
        preset: Preset = "standard",
        exposure_ms: Any = None,
        filters: Filters | None = None,
        *,
        to_save: bool = False,
        progress: Progress = silent,
    ) -> Scan:
        """The frames alone, so that the part may move on. `reconstructed` or `save` makes their cloud.

        That work is readied during the exposures, so leave the frames as they are. With `to_save`, they are also
        compressed meanwhile.
        """
        filters = filters or Filters()
        station = self.station
        with station.working():
            sequence = self.sequence(preset, exposure_ms, progress)
            before = len(station.photographer.repeated)
            with Overlap(station.rig, filters, to_save) as overlap:
                capture = station.capture(sequence, progress=progress, watcher=overlap)
            faults = ", ".join(dict.fromkeys(station.photographer.repeated[before:]))
            cautions = [f"Passes were played again after these frame faults: {faults}."] if faults else []
            if capture.colour is None and self._projects_colour:
                try:
                    picture = colour_picture(station, median_low(sequence.exposures_ms), progress)
                    capture = replace(capture, colour=picture)
                except InputError as error:  # the frames are good all the same
                    cautions.append(f"The scan is grey. {error}")
        cautions += [warning for info in station.camera_infos.values() for warning in info.warnings]
        cautions += station.new_warnings()
        return Scan(capture, station.rig, filters, station.setup.simulated, tuple(cautions), _pngs=overlap.pngs)

    @property
    def _projects_colour(self) -> bool:
        setup = self.station.setup
        rehearsal = self._modelling and setup.projector.driver == "virtual"
        return rehearsal if setup.colour.projections is None else setup.colour.projections

    def scan(
        self,
        preset: Preset = "standard",
        exposure_ms: Any = None,
        filters: Filters | None = None,
        *,
        progress: Progress = silent,
    ) -> Scan:
        """Capture and reconstruct. Nothing is written. Without a rig, the scan's `cloud` is None."""
        return self.capture(preset, exposure_ms, filters, progress=progress).reconstructed(progress=progress)

    def scans(
        self,
        count: int | None = None,
        preset: Preset = "standard",
        exposure_ms: Any = None,
        filters: Filters | None = None,
        *,
        progress: Progress = silent,
    ) -> Iterator[Scan]:
        """So many scans, or scans without end, each taken when it is asked for. The projector stays awake meanwhile."""
        with self.station.working():
            sequence = self.sequence(preset, exposure_ms, progress)
            wear = self.wear_warnings(sequence)
            for _ in itertools.islice(itertools.count(), count):
                scan = self.capture(sequence, filters=filters, progress=progress)
                yield replace(scan, cautions=(*scan.cautions, *wear)).reconstructed(progress=progress)

    def save_series(
        self,
        folders: Iterable[Where],
        preset: Preset = "standard",
        exposure_ms: Any = None,
        filters: Filters | None = None,
        *,
        normals: bool = False,
        force: bool = False,
        before_view: Callable[[int], object] | None = None,
        finished: Callable[[Saved], object] | None = None,
        progress: Progress = silent,
    ) -> list[Saved]:
        """Scan into each folder. One scan is written and reconstructed while the next is captured.

        `before_view(index)` may move the part or wait; the projector rests meanwhile. Whatever stops the series, a
        scan that was captured is written whole. Each outcome, which `finished` also gets as it comes, has `folder`,
        `points`, `rejected`, `warnings` and `error`.
        """
        paths = [Path(folder) for folder in folders]
        for path in paths:
            check_free(path, force)
        with self.station.working():
            sequence = self.sequence(preset, exposure_ms, progress)
            wear = self.wear_warnings(sequence) if len(paths) > 1 else ()

            def take(index: int) -> Scan:
                if before_view:
                    if index:
                        self.station.rest()
                    before_view(index)
                scan = self.capture(sequence, filters=filters, to_save=True, progress=progress)
                return replace(scan, cautions=(*scan.cautions, *wear))

            return save_series(paths, take, self.station.rest, normals, force, finished, progress)

    def scan_model(
        self,
        folder: Where,
        views: int = 8,
        preset: Preset = "standard",
        exposure_ms: Any = None,
        filters: Filters | None = None,
        *,
        turn_by_hand: Callable[[float], object] | None = None,
        force: bool = False,
        progress: Progress = silent,
        **options: Any,
    ) -> "Model":
        """Scan one turn of the table into `folder`, and make what `fringescan.model` does, with its `options`.

        Without a motor, `turn_by_hand(angle_deg)` must return once the table stands at that angle.
        """
        from fringescan.modelling import scan_model

        scanning = {"preset": preset, "exposure_ms": exposure_ms, "filters": filters, "force": force}
        shown, self._modelling = self.station.virtual_rig and self.station.virtual_rig.scene, True
        try:
            return scan_model(self, Path(folder), views, scanning, turn_by_hand, options, progress)
        finally:
            self._modelling = False
            if self.station.virtual_rig and shown:
                self.station.virtual_rig.scene = shown

    def zero_table(self, progress: Progress = silent) -> None:
        """Count the turntable's angles from where it stands. A motor's port is opened at the first call."""
        if (settings := self.station.setup.turntable).motorised:
            from scanner.devices.turntable.driver import SerialTurntable

            self._motor = self._motor or SerialTurntable(settings)
            self._motor.zero(progress)
        self._show_turned(0.0)

    def turn_table(self, angle_deg: float, progress: Progress = silent) -> None:
        """Turn the set-up's motor, and the virtual table, to this angle. Returns when the part has settled."""
        if not math.isfinite(angle_deg):
            raise InputError(f"The table cannot turn to {angle_deg} degrees. Give a number.")
        if not self._motor and self.station.setup.turntable.motorised:
            self.zero_table(progress)
        if self._motor:
            self._motor.turn_to(angle_deg, progress)
        self._show_turned(angle_deg)

    def _show_turned(self, angle_deg: float) -> None:
        if self._modelling and self.station.virtual_rig:
            self.station.virtual_rig.scene = self._turned_scene(angle_deg)
        else:
            self.turn_virtual_table(angle_deg)

    def _turned_scene(self, angle_deg: float) -> Scene:
        if self.station.setup.virtual.part:
            return turned_part(self._usual_scene, angle_deg, on_platter=self._modelling)
        return figurine_scene(angle_deg) if self._modelling else turntable_scene(angle_deg)

    def choose_exposures(self, preset: str, most: int, progress: Progress = silent) -> tuple[float, ...]:
        """Measure the scene, and give at most so many times in ms that together expose it well."""
        return choose_exposures(self.station, self.station.sequence(preset), most=most, progress=progress)

    def capture_board(self, progress: Progress = silent) -> Scan:
        """A pose for `calibrate` or `check`: both axes, at the set-up's exposures or at one chosen for this pose."""
        with self.station.working():
            automatic = self.station.setup.exposure.automatic
            times_ms = self.choose_exposures("calibration", 1, progress) if automatic else None
            return self.capture("calibration", times_ms, progress=progress)

    def wear_warnings(self, sequence: Sequence) -> tuple[str, ...]:
        """What scanning on and on with this sequence would do to a real DMD."""
        if self.station.setup.simulated:
            return ()
        timing = self.station.plan(sequence).timings[-1]
        lit = timing.exposure_us / (timing.exposure_us + timing.dark_us)
        duty = worst_duty_cycle(self.station.patterns(sequence), lit)
        aging = f"Some mirrors lie on one side for {max(duty, 1 - duty):.0%} of the time, which ages a warm DMD."
        return (f"{aging} Keep it under 40 °C in long runs.",) if abs(duty - 0.5) > _LOPSIDED else ()

    def turn_virtual_table(self, angle_deg: float | None) -> None:
        """On the virtual rig, stand the parts on a turntable at this angle, or with None before a wall."""
        if self.station.virtual_rig and angle_deg != self._shown:
            self.station.virtual_rig.scene = self._usual_scene if angle_deg is None else self._turned_scene(angle_deg)
            self._shown = angle_deg

    def hold_virtual_board(self, board: object, index: int) -> None:
        """On the virtual rig, show a board, such as "chess:13x9:10", in that one of its poses."""
        from calibration.boards.board import Board
        from calibration.boards.virtual import board_scene, virtual_poses

        if virtual := self.station.virtual_rig:
            self._shown = board = Board.parse(str(board))
            virtual.scene = board_scene(board, virtual_poses(virtual.rig, board, index + 1)[index])
