"""Kernels check no index, so they are run here on images that lie against pages which cannot be read."""

import subprocess
import sys

import pytest

SCRIPT = """
import ctypes, math, mmap
import numpy as np
from scanner import Decoder, Reconstructor, Rig, Sequence
from scanner.patterns.dmd import find_dmd
from scanner.patterns.presets import preset_sequence
from scanner.reconstruct.buffers import Buffers
from scanner.simulation.rigs import virtual_geometry, with_second_camera
from scanner.simulation.scenes import wall_scene
from scanner.simulation.virtual_rig import VirtualRig

GUARD = 16 * mmap.PAGESIZE

def guarded(shape, dtype):
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = size + -size % mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, room + 2 * GUARD), np.uint8)
    for start in (0, GUARD + room):
        assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + start), ctypes.c_size_t(GUARD), 0)
    return memory[GUARD + at_end * (room - size) // 64 * 64 :][:size].view(dtype).reshape(shape)

Buffers.empty = lambda self, shape, dtype, keep=0: guarded(shape, dtype)
dmd = find_dmd("1280x720")
both = with_second_camera(virtual_geometry(dmd, (192, 128)))
second = VirtualRig(both.seen_by("right"), wall_scene().moved(both.cameras["right"].from_camera))
gray = Sequence(width=1280, height=720, blocks=[dict(kind="gray", axis="x", bits=8, cell=5, inverse=True)])
standard = preset_sequence("standard", dmd)
presets = [preset_sequence(name, dmd) for name in ("fast", "shiny", "calibration")]
for sequence in (gray, standard, standard.with_exposures((5, 15)), *presets):
    taken = [own.capture(sequence).frames for own in (VirtualRig(both, wall_scene()), second)]
    for at_end in (0, 1):
        frames, others = (guarded(own.shape, own.dtype) for own in taken)
        frames[:], others[:] = taken
        Decoder(sequence)(frames)
        for rig in (both, Rig(both.camera, cameras=both.cameras)):
            assert Reconstructor(sequence, rig)(frames, cameras={"right": others}, maps=True).point_count
"""


@pytest.mark.skipif(sys.platform != "linux", reason="protects pages through Linux's C library")
def test_no_kernel_reads_beyond_its_images():
    command = [sys.executable, "-X", "faulthandler", "-c", SCRIPT]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
