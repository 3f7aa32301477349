"""One action, from the turntable to a textured export."""

import numpy as np
import pytest
import trimesh


def test_a_whole_object_keeps_its_texture_in_the_project(start, tmp_path):
    operator = start()
    operator.session.connection.change(camera={"size": (200, 160)})
    operator.settle()
    operator.menu("scan_model", "6")
    assert "model_001" in operator.notice and len(list(operator.project.glob("turn_001/scan_*"))) == 6
    shown = operator.picture()
    assert operator.window.cloud.colour.value == "Texture"
    assert np.mean(shown[..., 1] > 1.3 * shown[..., [0, 2]].max(axis=-1)) > 0.01  # the green base
    operator.click(operator.window.export, tmp_path / "part.glb")
    read = trimesh.load(tmp_path / "part.glb", force="mesh")
    assert 1000 * read.extents == pytest.approx([104, 118, 70], abs=4)
    top = read.visual.to_color().vertex_colors[read.vertices[:, 1] > 0.11]
    red, green, blue, _ = np.median(top, axis=0)
    assert min(red, green) > 1.5 * blue  # the yellow lamp
