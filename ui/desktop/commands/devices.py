"""Connect the scanner, and use it."""

import fringescan
from scanner.acquisition.setup import Setup
from ui.desktop import dialogs
from ui.desktop.commands.asking import Asking


class DeviceCommands(Asking):
    def scan(self) -> None:
        scanning = self._session.scanning
        if scanning.running:
            scanning.stop()
        else:
            scanning.scan()

    def cancel(self) -> None:
        self._session.cancel()

    def connect(self) -> None:
        self._connection.connect_devices()

    def take_screen(self) -> None:
        self._connection.connect_devices(may_take_screen=True)

    def disconnect(self) -> None:
        self._connection.disconnect_devices()
        self._session.live.hold("Disconnected. Connect the scanner to see its camera.")

    def look(self) -> None:
        self._connection.look_for_devices()

    def simulate(self) -> None:
        self._session.notices.clear()
        self._connection.use(self._connection.last_chosen(simulated=True) or Setup(), connect=True)

    def export_flash(self) -> None:
        setup, preset, session = self._connection.setup, self._session.scanning.preset, self._session
        if folder := dialogs.folder(self._window, "An empty folder for the images", self._start("setup")):
            session.computing.start(
                "Exporting patterns",
                lambda progress: fringescan.export_for_flash(setup, folder, preset, progress=progress),
                lambda exported: session.notices.tell(str(exported)),
            )

    def support_report(self) -> None:
        start = self._start("support_report") / "report.zip"
        if path := dialogs.file_to_save(self._window, "Save a support report", start, {".zip": "Zip archives"}):
            self._connection.save_report(path)
