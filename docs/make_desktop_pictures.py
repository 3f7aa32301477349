"""Makes the manual's pictures of the app, by using it on the simulated scanner:

xvfb-run -a -s "-screen 0 1920x1080x24" python -m docs.make_desktop_pictures
"""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

from scanner.acquisition.setup import Setup
from tests.support.desktop import Operator, pause, pixels_of, wait_for
from ui.desktop.app import open_window

# isort: split
from PIL import Image
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QDialog, QWidget

IMAGES = Path(__file__).with_name("images")
PART = Path(__file__).parents[1] / "sample_data" / "part"
SHADED = ("main_window", "desktop_model")  # whose gradients a palette would turn into bands
BALL_FRONT_MM, CYLINDER_TOP_MM = (100.6, -58.8, 586.6), (-112.0, 76.0, 598.0)


def save(widget: QWidget, name: str) -> None:
    """With a palette, which makes the file a quarter of the size."""
    widget.setFocus()
    pause(1.0)
    picture = Image.fromarray(pixels_of(widget.grab().toImage()).astype("uint8"))
    dither = Image.Dither.FLOYDSTEINBERG if name in SHADED else Image.Dither.NONE
    palette = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3)
    picture.quantize(palette=palette, dither=dither).save(IMAGES / f"{name}.png", optimize=True)


def scan_and_measure(operator: Operator) -> None:
    window = operator.window
    for angle in ("0°", "30°", "60°", "None"):
        operator.choose(window.devices.turn, angle)
        operator.scan()
    operator.click(window.cloud.tool_buttons["Sphere"])
    operator.click_at(BALL_FRONT_MM)
    operator.click(window.cloud.tool_buttons["Distance"])
    for place in (CYLINDER_TOP_MM, BALL_FRONT_MM):
        operator.click_at(place)
    window.cloud.stage.look(window.cloud.stage.orbit.turned(-30, 20))
    operator.menu("fit")
    save(window, "main_window")
    operator.click(window.cloud.tool_buttons["Select"])
    operator.click(window.cloud.select_bar.ways["Piece"])
    operator.click_at(CYLINDER_TOP_MM)
    save(window, "desktop_selected")
    operator.click(window.cloud.tool_buttons["Select"])
    operator.select("scan_001", "scan_002", "scan_003")
    operator.click(window.combine.align)
    save(window, "desktop_aligned")


def overexpose(operator: Operator) -> None:
    window = operator.window
    operator.menu("dark")
    operator.type_in(window.scan.exposure.time, "23")
    operator.scan()
    operator.click(window.folds["filters"].heading)
    operator.tab(window.maps)
    operator.click(window.maps.buttons["Rejected"])
    save(window, "desktop_rejected")
    operator.type_in(window.scan.exposure.time, "16")
    operator.menu("dark")


def calibrate(operator: Operator) -> None:
    operator.menu("calibrate")
    wizard = operator.window.wizard
    while wizard.page is not wizard.poses:
        operator.click(wizard.next)
    for _ in range(5):
        operator.click(wizard.poses.capture)
    before = wizard.poses.live.frame
    wait_for(lambda: wizard.poses.live.frame is not before)
    save(wizard, "desktop_wizard")
    operator.click(wizard.close_button)


def make_a_model(operator: Operator) -> None:
    operator.menu("scan_model", "8")
    stage = operator.window.cloud.stage
    stage.look(stage.orbit.turned(-60, 50))
    operator.menu("fit")
    operator.session.notices.clear()
    save(operator.window, "desktop_model")


def inspect(operator: Operator) -> None:
    operator.drop(PART / "setup.toml")
    operator.scan()
    operator.menu("inspect")
    window = operator.window.inspection
    window.resize(1366, 730)
    operator.click(window.open, PART / "plan.toml")
    stage = window.view.stage
    stage.look(replace(stage.orbit, yaw_deg=162, pitch_deg=18))
    stage.fit()
    operator.click(window.remove_table)
    operator.click(window.run)
    save(window, "desktop_inspection")
    window.close()


def design(operator: Operator) -> None:
    def photograph(dialog: QDialog) -> None:
        wait_for(lambda: operator.session.idle)
        save(dialog, "design")
        dialog.reject()

    operator.menu("dark")
    operator.menu("design", photograph)


def main() -> None:
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    app = QApplication([])
    with tempfile.TemporaryDirectory() as home:
        os.environ["HOME"] = home
        operator = Operator(open_window(Path(home, "settings"), None, Setup(), Path(home, "Documents", "fringescan")))
        operator.window.use_theme("dark")
        operator.window.resize(1366, 730)
        operator.settle()
        for step in (scan_and_measure, overexpose, calibrate, make_a_model, inspect, design):
            step(operator)
        operator.close()
    app.quit()


if __name__ == "__main__":
    main()
