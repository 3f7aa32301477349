import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scanner.errors import InputError
from scanner.files.meshes import MESH_SUFFIXES, load_mesh, save_mesh
from scanner.mesh import TriangleMesh
from tests.support.views import angle_mesh

VERTICES, TRIANGLES = angle_mesh()
MESH = TriangleMesh(VERTICES + 600.123, TRIANGLES, (np.arange(36).reshape(12, 3) * 7).astype(np.uint8))
CORNERS = MESH.vertices[TRIANGLES]
ASCII_STL = (
    "SOLID µ\r\nfacet normal 0 0 1\r\nouter loop\r\n VERTEX 0 0 0\r\nvertex 1e1 0 0\r\nvertex 0 2,5 0\r\n"
    "endloop\r\nendfacet\r\nendsolid"
)


@pytest.mark.parametrize("suffix", [suffix for suffix in MESH_SUFFIXES if suffix != ".3mf"])
@pytest.mark.parametrize("colour", [MESH.colour, None], ids=["coloured", "plain"])
def test_open3d_reads_what_is_written(tmp_path, suffix, colour):
    import open3d

    save_mesh(tmp_path / f"part{suffix}", TriangleMesh(MESH.vertices, TRIANGLES, colour))
    read = open3d.io.read_triangle_mesh(str(tmp_path / f"part{suffix}"))
    triangles = np.asarray(read.triangles)
    assert np.asarray(read.vertices)[triangles] * (1000 if suffix == ".glb" else 1) == pytest.approx(CORNERS, abs=2e-4)
    if colour is not None and suffix != ".stl":
        shown = np.asarray(read.vertex_colors)[triangles]
        if suffix == ".glb":
            shown = np.where(shown < 0.0031308, 12.92 * shown, 1.055 * shown ** (1 / 2.4) - 0.055)
        assert 255 * shown == pytest.approx(colour[TRIANGLES], abs=0.1)


def test_glb_lengths_and_bounds_are_as_the_format_demands(tmp_path):
    save_mesh(tmp_path / "part.GLB", MESH)
    data = (tmp_path / "part.GLB").read_bytes()
    total, text_bytes = struct.unpack_from("<II", data, 8)
    assert (total, text_bytes % 4) == (len(data), 0)
    position = json.loads(data[20 : 20 + text_bytes])["accessors"][1]
    assert position["max"] == pytest.approx(MESH.vertices.max(axis=0) / 1000)


@pytest.mark.parametrize("suffix", [".stl", ".obj", ".ply"])
def test_round_trip_under_an_awkward_name(tmp_path, suffix):
    path = tmp_path / f"pièce [部品]{suffix.upper()}"
    save_mesh(path, MESH)
    read = load_mesh(path)
    assert read.vertices[read.triangles] == pytest.approx(CORNERS, abs=1e-4)
    assert read.colour is None if suffix == ".stl" else np.array_equal(read.colour, MESH.colour)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_ascii_stl_in_any_encoding(tmp_path, encoding):
    (tmp_path / "a.stl").write_bytes(ASCII_STL.encode(encoding))
    assert load_mesh(tmp_path / "a.stl").area_vectors().tolist() == [[0, 0, 12.5]]


def test_binary_stl_that_begins_like_text_and_obj_with_polygons(tmp_path):
    save_mesh(tmp_path / "a.stl", MESH)
    (tmp_path / "b.stl").write_bytes(b"solid" + (tmp_path / "a.stl").read_bytes()[5:])
    assert len(load_mesh(tmp_path / "b.stl").triangles) == len(TRIANGLES)
    (tmp_path / "a.obj").write_text("v 0 0 0\nv 2 0 0\nv 2 3 0 # c\nv 0 3 0\nvn 0 0 1\nf -4//1 2/1/1 3 \\\n4\n")
    assert load_mesh(tmp_path / "a.obj").area_vectors().sum(axis=0).tolist() == [0, 0, 6]


@pytest.mark.parametrize("suffix", [".stl", ".ply"])
def test_a_truncated_mesh_is_refused(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    save_mesh(path, MESH)
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(InputError, match="cut short"):
        load_mesh(path)


@given(st.sampled_from([".stl", ".obj"]), st.integers(0, 600), st.binary(min_size=1, max_size=8))
def test_damage_gives_a_mesh_or_a_message(tmp_path_factory, suffix, place, damage):
    path = tmp_path_factory.mktemp("damaged") / f"a{suffix}"
    save_mesh(path, MESH)
    data = path.read_bytes()
    path.write_bytes(data[:place] + damage + data[place + len(damage) :])
    try:
        read = load_mesh(path)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert np.isfinite(read.vertices[read.triangles]).all()
