"""Markers, adding to an alignment, and a model of scans turned by hand."""

import numpy as np
import pytest

from scanner.errors import Cancelled
from scanner.files.clouds import load_points
from scanner.simulation.stickers import marked_box
from tests.support.marked import box_poses, corner_errors_mm, scan_of


def select(operator, *names):
    """Without a click, which would open the first of them."""
    listed = operator.window.scans.list
    for item in map(listed.item, range(listed.count())):
        item.setSelected(item.text() in names)


def align(operator, *names):
    select(operator, *names)
    operator.menu("align")
    return operator.document.alignment


def test_markers_are_printed_and_place_a_box_also_when_scans_are_added(start, tmp_path):
    poses = box_poses((20, 40, 60))
    for name, pose in zip("abc", poses, strict=True):
        scan_of([marked_box(diameter_mm=9)], pose, (288, 230)).save(tmp_path / "project" / name)
    operator = start((160, 128))
    combine = operator.window.combine
    operator.click(combine.fold.heading)
    operator.type_in(combine.markers, "15")
    align(operator, "a", "b")
    assert "0 markers of 15 mm" in operator.notice and not combine.merge.isEnabled()

    operator.type_in(combine.markers, "9")
    operator.menu("print_markers", tmp_path / "sheet.pdf")
    assert "9 mm" in operator.notice and (tmp_path / "sheet.pdf").read_bytes().startswith(b"%PDF")
    views = align(operator, "aligned_001", "c").views
    assert max(corner_errors_mm([view.first_from_view for view in views], poses)) < 0.3

    operator.session.project.rename(operator.project / "a", "renamed")
    operator.settle()
    align(operator, "aligned_001", "c")
    assert "no longer has a of aligned_001" in operator.notice


def test_turned_scans_are_added_and_modelled_with_their_edits(start, monkeypatch):
    operator = start((160, 128))
    for angle in ("0°", "15°", "30°", "45°"):
        operator.choose(operator.window.devices.turn, angle)
        operator.scan()

    align(operator, "scan_001", "scan_002")
    views = align(operator, "aligned_001", "scan_002", "scan_003").views
    turns_deg = [np.degrees(np.linalg.norm(view.first_from_view.rotation_vector_rad)) for view in views]
    assert turns_deg == pytest.approx([0, 15, 30], abs=0.1)
    align(operator, "aligned_001", "scan_002")
    assert "already holds scan_002" in operator.notice

    def count_points(model, folders, **_):  # test_whole_object.py makes a model, which takes long
        given.extend(len(load_points(folder)) for folder in folders)
        raise Cancelled("Cancelled.")

    given, names = [], [f"scan_00{number}" for number in range(1, 5)]
    monkeypatch.setattr("ui.desktop.state.assembly.in_worker", count_points)
    operator.select("scan_002")
    operator.session.workspace.delete(operator.document, np.arange(100))
    operator.settle()
    select(operator, *names)
    operator.menu("model")
    stored = [len(load_points(operator.project / name)) for name in names]
    assert np.subtract(stored, given).tolist() == [0, 100, 0, 0]
