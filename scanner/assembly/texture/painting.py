"""Gives each texel the colour of the surface, from the photographs that saw it lit, with their shading taken out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.ndimage import map_coordinates
from scipy.sparse import csr_matrix, diags, identity
from scipy.sparse.csgraph import dijkstra

from scanner.arrays import Array
from scanner.assembly.texture.atlas import unwrap
from scanner.assembly.texture.raster import rasterise
from scanner.errors import ScannerError
from scanner.geometry.lens import Lens
from scanner.geometry.rig import Rig
from scanner.geometry.sampling import dot, length, one_blas_thread, unit
from scanner.geometry.transform import Transform
from scanner.mesh import Texture, TriangleMesh
from scanner.progress import Progress, silent

_DEPTH_MAP_SIDE = 1200  # finer would only cost time
_CLEAR_PX = 2  # of a depth map, beside an outline or a shadow, where blur mixes two surfaces
_LEAST_FACING = 0.15  # the cosine of 81 degrees, from the camera and from the projector
_SHARPNESS = 4  # the power of the cosines in a view's weight: the best view leads, and the next fades in
_AMBIENT = 0.05  # of the projector's light, so that grazed faces are not brightened without bound
_HIGHLIGHT_COS, _SPOILT_WEIGHT = 0.985, 0.02  # within 10 degrees of a mirror's angle, or clipped, a view counts little
_WHITE_QUANTILE, _WHITE = 0.99, 0.85  # with no reference in view, the brightest colour is taken to be white paper's
_STEADY_PX, _MOST_STEADYING_STEPS = 3.0, 12
_TEXELS_AT_ONCE = 200_000
_DOUBTFUL_RINGS = 3  # of vertices round what no view saw, where a pixel may show what lies behind the mesh
_GRAZING_WEIGHT = 0.35**_SHARPNESS  # seen and lit from 54 degrees: in those rings, a view with less is not believed
_BLUR_STEPS = 8  # of averaging over a ring, which soften the borders between guessed colours over about two rings


@dataclass(frozen=True, eq=False)
class Photograph:
    picture: Array  # (H, W) or (H, W, 3) uint8, in proportion to the light, under the projector's even light
    rig: Rig
    camera_from_mesh: Transform


class _Eye:
    """What a camera or a projector has in plain sight."""

    def __init__(self, lens: Lens, lens_from_mesh: Transform, mesh: TriangleMesh) -> None:
        self._lens, self._pose, self.centre = lens, lens_from_mesh, lens_from_mesh.inverse().translation
        size = np.array([lens.width or 2 * lens.cx, lens.height or 2 * lens.cy])
        self._scale = min(1.0, _DEPTH_MAP_SIDE / size.max())
        pixels, depth_mm = self._project(mesh.vertices)
        width, height = np.ceil(size * self._scale).astype(int)
        depths_mm = rasterise(self._scale * pixels[mesh.triangles], depth_mm[mesh.triangles], (height, width))[1]
        self._nearest_mm = cv2.erode(depths_mm, np.ones((2 * _CLEAR_PX + 1,) * 2, np.uint8))
        self._nearest_mm[[0, -1]] = self._nearest_mm[:, [0, -1]] = -np.inf

    def _project(self, xyz: Array) -> tuple[Array, Array]:
        xyz = self._pose.apply(xyz)
        xyz[np.hypot(xyz[:, 0], xyz[:, 1]) >= min(self._lens.fold_radius, 10) * xyz[:, 2]] = np.nan
        return self._lens.project(xyz), xyz[:, 2]

    def look(self, xyz: Array, normal: Array) -> tuple[Array, Array, Array]:
        """Each point's pixel, its way to the lens, and the cosine of that with its normal: 0 where it is hidden."""
        (pixels, depth_mm), towards = self._project(xyz), self.centre - xyz
        facing = dot(normal, unit(towards))
        last = np.array(self._nearest_mm.shape[::-1]) - 1
        column, row = np.clip(np.rint(np.nan_to_num(pixels) * self._scale), 0, last).astype(int).T
        # Its own surface comes nearer within the margin, the more so as it slants.
        slack_mm = 2 * (_CLEAR_PX + 1) * depth_mm / (self._lens.fx * self._scale) / np.maximum(facing, _LEAST_FACING)
        seen = (facing > _LEAST_FACING) & (depth_mm < self._nearest_mm[row, column] + slack_mm)
        return pixels, towards, np.where(seen, facing, 0)


class _View:
    def __init__(self, photograph: Photograph, mesh: TriangleMesh) -> None:
        rig, pose = photograph.rig, photograph.camera_from_mesh
        self._channels = np.moveaxis(np.atleast_3d(photograph.picture), -1, 0)
        self._camera = _Eye(rig.camera, pose, mesh)
        self._lamp = self._camera  # an uncalibrated projector is somewhere near it
        if rig.has_projector:
            self._lamp = _Eye(rig.projector, rig.projector_from_camera @ pose, mesh)
        self.pixel_mm = float(np.median(length(mesh.vertices - self._camera.centre))) / rig.camera.fx

    def sample(self, xyz: Array, normal: Array) -> tuple[Array, Array]:
        """The reflectance (N, 3) of these points, up to a factor, and its weight (N,)."""
        colour, weight = np.zeros((len(xyz), 3)), np.zeros(len(xyz))
        front = np.flatnonzero(dot(normal, self._camera.centre - xyz) > 0)
        pixels, to_camera, seen = self._camera.look(xyz[front], normal[front])
        _, to_lamp, lit = self._lamp.look(xyz[front], normal[front])
        at = np.nan_to_num(pixels).T[::-1]
        levels = np.column_stack([map_coordinates(channel, at, np.float32, 1, "nearest") for channel in self._channels])
        glints = dot(normal[front], unit(unit(to_camera) + unit(to_lamp))) > _HIGHLIGHT_COS
        colour[front] = levels * (dot(to_lamp, to_lamp) / (lit + _AMBIENT))[:, np.newaxis]
        weight[front] = (seen * lit) ** _SHARPNESS * np.where(glints | (levels.max(axis=1) > 253), _SPOILT_WEIGHT, 1)
        return colour, weight


@one_blas_thread()
def textured(mesh: TriangleMesh, photographs: Sequence[Photograph], progress: Progress = silent) -> TriangleMesh:
    """With a texture as fine as the photographs, and the same colours at its vertices."""
    views = list[_View]()
    for photograph in photographs:
        progress("Finding what each view saw", len(views), len(photographs))
        views.append(_View(photograph, mesh))
    normals = _steadied(mesh, min(view.pixel_mm for view in views))
    samples = [view.sample(mesh.vertices, normals) for view in views]
    gains = _gains(samples)
    at_vertices, weight = _blended(samples, gains)
    if not at_vertices.any():
        raise ScannerError("None of the photographs shows the mesh. Give the scans that the cloud was made from.")
    sure = _clear_of_unseen(mesh, weight > 0)
    seen = sure | (weight > _GRAZING_WEIGHT)
    at_vertices[~seen] = _spread(mesh, at_vertices, seen, sure)
    exposure = _WHITE / np.quantile(at_vertices[seen].max(axis=1), _WHITE_QUANTILE)

    progress("Laying out the texture", 0, 0)
    atlas = unwrap(mesh, min(view.pixel_mm for view in views))
    image = np.tile(_srgb(exposure * at_vertices.mean(axis=0)), (atlas.triangle.size, 1))
    used = np.flatnonzero(atlas.triangle >= 0)
    for start in range(0, len(used), _TEXELS_AT_ONCE):
        progress("Painting the texture", start, len(used))
        texels = used[start : start + _TEXELS_AT_ONCE]
        shares, corners = atlas.barycentric(texels), mesh.triangles[atlas.triangle.ravel()[texels]]
        xyz, normal, rough = (
            np.einsum("nc,nck->nk", shares, each[corners]) for each in (mesh.vertices, normals, at_vertices)
        )
        normal = unit(normal)
        colour, weight = _blended([view.sample(xyz, normal) for view in views], gains)
        trusted = weight > np.where(seen[corners].all(axis=1), 0, _GRAZING_WEIGHT)
        image[texels] = _srgb(exposure * np.where(trusted[:, np.newaxis], colour, rough))
    texture = Texture(image.reshape(*atlas.triangle.shape, 3), atlas.uv, atlas.corners)
    return replace(mesh, colour=_srgb(exposure * at_vertices), texture=texture)


def _steadied(mesh: TriangleMesh, pixel_mm: float) -> Array:
    """The vertices' normals, averaged over a few pixels. Their noise would show in the texture as shading."""
    (start, end), normals = mesh.edges(), mesh.vertex_normals()
    edge_mm = float(np.median(length(mesh.vertices[start[::17]] - mesh.vertices[end[::17]])))
    links = csr_matrix((np.ones(len(start)), (start, end)), (len(normals),) * 2)
    for _ in range(min(int((_STEADY_PX * pixel_mm / edge_mm) ** 2), _MOST_STEADYING_STEPS)):
        normals = unit(normals + links @ normals)
    return normals


def _blended(samples: list[tuple[Array, Array]], gains: Array) -> tuple[Array, Array]:
    """The views' mean colour, and their whole weight: 0 where none saw the point."""
    total = np.sum([weight for _, weight in samples], axis=0)
    colour = sum(gain * each * weight[:, np.newaxis] for gain, (each, weight) in zip(gains, samples, strict=True))
    return colour / np.maximum(total, 1e-30)[:, np.newaxis], total


def _clear_of_unseen(mesh: TriangleMesh, seen: Array) -> Array:
    """The seen vertices, less the doubtful rings. All of them, if none would be left."""
    start, end = mesh.edges()
    sure = seen.copy()
    for _ in range(_DOUBTFUL_RINGS):
        sure[start[~sure[end]]] = False
    return sure if sure.any() else seen


def _spread(mesh: TriangleMesh, colour: Array, seen: Array, sure: Array) -> Array:
    """For the vertices that were not seen: the nearest sure colour along the surface, blurred."""
    start, end = mesh.edges()
    links = csr_matrix((length(mesh.vertices[start] - mesh.vertices[end]) + 1e-9, (start, end)), (len(seen),) * 2)
    source = dijkstra(links, False, np.flatnonzero(sure), return_predecessors=True, min_only=True)[2]
    nearest = np.where(source[:, np.newaxis] < 0, colour[seen].mean(axis=0), colour[source.clip(0)])
    # Only along edges: what is near in space may be another surface, across the very gap that hid this one.
    around = csr_matrix(links + links.T + identity(len(seen)) > 0, dtype=np.float64)[~seen]
    around = diags(1 / np.diff(around.indptr)) @ around
    unseen = np.flatnonzero(~seen)
    for _ in range(_BLUR_STEPS):
        nearest[unseen] = around @ nearest
    return np.asarray(nearest[unseen])


def _gains(samples: list[tuple[Array, Array]]) -> Array:
    """A factor for each view that levels the seams: least squares on the log ratios where two views overlap."""
    rows, ratios = [1e-3 * np.eye(len(samples))], [np.zeros(len(samples))]
    grey = [np.where(weight > _LEAST_FACING**_SHARPNESS, colour.sum(axis=1), 0) for colour, weight in samples]
    for a, b in zip(*np.triu_indices(len(samples), 1), strict=True):
        if (both := (grey[a] > 0) & (grey[b] > 0)).any():
            trust = np.sqrt(both.mean())
            rows.append(trust * (np.eye(len(samples))[[a]] - np.eye(len(samples))[[b]]))
            ratios.append(trust * np.median(np.log(grey[b][both] / grey[a][both]), keepdims=True))
    return np.asarray(np.exp(np.linalg.lstsq(np.vstack(rows), np.concatenate(ratios), rcond=None)[0]))


def _srgb(linear: Array) -> Array:
    linear = np.clip(linear, 0, 1)
    encoded = np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    return np.asarray(np.rint(255 * encoded).astype(np.uint8))
