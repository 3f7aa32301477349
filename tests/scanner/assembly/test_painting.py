"""What no view saw must not take the colour of another surface, or of the background."""

import numpy as np

from scanner.assembly.texture.painting import Photograph, textured
from scanner.geometry.transform import Transform
from scanner.mesh import TriangleMesh
from scanner.simulation.rigs import virtual_geometry
from tests.support.marked import DMD

RIG = virtual_geometry(DMD, (320, 256))


def sheet(x, z):
    """A profile drawn out along y, facing the camera."""
    xyz = np.stack(np.broadcast_arrays(x[:, None], np.arange(-20.0, 21), z[:, None]), axis=-1).reshape(-1, 3)
    a = np.arange(len(xyz)).reshape(len(x), -1)[:-1, :-1].ravel()
    return xyz, np.vstack([np.column_stack([a, a + 1, a + 41]), np.column_stack([a + 1, a + 42, a + 41])])


def painted(vertices, triangles, colour_at):
    """The vertices' colours, from a photograph whose colour depends on x at 600 mm."""
    x_mm = 600 * (np.arange(RIG.camera.width) - RIG.camera.cx) / RIG.camera.fx
    picture = np.tile(colour_at(x_mm[:, None]).astype(np.uint8), (RIG.camera.height, 1, 1))
    return textured(TriangleMesh(vertices, triangles), [Photograph(picture, RIG, Transform())]).colour.astype(int)


def test_a_hidden_place_takes_no_colour_from_across_a_gap():
    x = np.arange(-30.0, 31)
    red, triangles = sheet(x, 600 + 0 * x)
    white = sheet(x + 60, 602 + 0 * x)[0]
    turned_away = np.r_[red[triangles, 0].min(axis=1) >= 20, white[triangles, 0].max(axis=1) <= 40]
    both = np.vstack([triangles, triangles + len(red)])
    both[turned_away] = both[turned_away, ::-1]
    colour = painted(np.vstack([red, white]), both, lambda x: np.where(x < 30, (200, 0, 0), 200))
    assert colour[: len(red), 1].max() < 10 and colour[len(red) :, 1].min() > 200


def test_a_mesh_that_bulges_past_its_outline_takes_no_background():
    turn = np.radians(np.arange(-40.0, 130, 4))
    xyz, triangles = sheet(30 * np.sin(turn), 600 - 30 * np.cos(turn))
    colour = painted(xyz, triangles, lambda x: np.where(x < 29, (200, 0, 0), (0, 200, 0)))
    assert colour[:, 1].max() < 10
