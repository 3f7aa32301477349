import cv2
import numpy as np
import pytest

from scanner import Decoder, InputError, load_capture, load_rig
from scanner.files.captures import find_capture
from scanner.files.layouts import layouts
from scanner.files.sequences import load_description


def folder_of(path, images):
    for number, image in enumerate(images, 1):
        cv2.imwrite(str(path / f"cam_{number:02}.png"), image)
    return path


def blank(path, count):
    return folder_of(path, np.zeros((count, 4, 4), np.uint8))


@pytest.mark.parametrize(
    ("folder", "layout", "rig", "description"),
    [
        ("slstudio/skull_2x3", "slstudio-2x3", "slstudio/calibration/calibration.xml", "capture.toml"),
        ("slstudio/skull_gray", "SLStudio-Gray", None, "capture.toml"),
        ("slstudio/calibration/calseq1", "slstudio-calibration", None, "../sequence.toml"),
        ("slmaster/L", "slmaster", "slmaster/caliInfo.yml", "capture.toml"),
        ("procam-calibration/capture_0", "procam-calibration:1024x768", None, "capture.toml"),
    ],
)
def test_layouts_match_the_descriptions_of_real_captures(shared, folder, layout, rig, description):
    captures = shared / "captures"
    stored = find_capture(captures / folder, layout, rig and load_rig(captures / rig))
    assert stored.description.sequence == load_description(captures / folder / description).sequence
    assert stored.pages == find_capture(captures / folder, captures / folder / description).pages


@pytest.mark.parametrize(("left_out", "layout"), [(0, "scan3d-capture"), (1, "scan3d"), (1, "scan3d:200x144")])
def test_scan3d_captures_centred_code(tmp_path, left_out, layout):
    rows, columns = np.mgrid[:144, :200]
    images = [np.ones_like(rows), np.zeros_like(rows)]
    for index in (columns + 28, rows + 56):
        for bit in range(7, left_out - 1, -1):
            plane = (index ^ index >> 1) >> bit & 1
            images += [plane, 1 - plane]
    folder_of(tmp_path, (20 + 200 * np.array(images)).astype(np.uint8))
    (tmp_path / "projector_info.txt").write_text(f"{200 >> left_out} {144 >> left_out}\n\n# width height\n")
    capture = load_capture(tmp_path, layout)
    scale = 200 / capture.sequence.width
    decoded = (Decoder(capture.sequence)(capture.frames).projector + 0.5) * scale - 0.5
    error_px = np.abs(decoded - np.dstack([columns, rows]))
    assert np.isfinite(error_px).mean() > 0.95
    assert np.nanmax(error_px) <= 0.51


@pytest.mark.parametrize("layout", layouts().values(), ids=layouts())
def test_every_layout_gives_unique_coordinates(layout):
    for sequence in layout.sequences(layout.sizes, layout.axes, layout.options):
        Decoder(sequence)  # refuses a sequence that does not


def test_settings_follow_the_name(tmp_path):
    stored = find_capture(blank(tmp_path, 9), "slmaster:1280x720:y:steps=4:fringes=16")
    phase, gray = stored.description.sequence.blocks
    assert (phase.axis, phase.period, phase.shift_deg, gray.bits, gray.cell) == ("y", 45, 90, 5, 22.5)
    assert not stored.assumptions


def test_a_guessed_size_is_owned_up_to(tmp_path):
    assert "1920 x 1080" in find_capture(blank(tmp_path, 18), "slmaster").assumptions[0]


@pytest.mark.parametrize(
    ("count", "sequence", "message"),
    [
        (42, None, r"(?s)42 images.*--sequence opencv.*--sequence scan3d-capture"),
        (12, None, r"(?s)slstudio-calibration.*slstudio-gray"),
        (5, None, "No known layout"),
        (0, None, "neither images nor"),
        (6, "slmastr", "Did you mean 'slmaster'"),
        (6, "slmaster:step=4", "Did you mean 'steps=12'"),
        (17, "slmaster", "17 images, but the layout 'slmaster' has 18"),
        (18, "slmaster:steps=2", "cannot exist"),
        (18, "slmaster:1280x720:y", "22.5 pixels"),
        (6, "absent.toml", "does not exist"),
    ],
)
def test_refusals(tmp_path, count, sequence, message):
    with pytest.raises(InputError, match=message):
        load_capture(blank(tmp_path, count), sequence)
