"""Frames of 2448 x 2048 to filtered points, against np.copyto of the same frames: for this processor and for AVX2.

Give the names of sequences to run only those. The real captures run if ../shared is there.
"""

import logging
import os
import pickle
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import scanner
from scanner.files.captures import CaptureBuilder
from scanner.files.parallel import run_all
from scanner.patterns.dmd import find_dmd
from scanner.patterns.presets import preset_sequence
from scanner.patterns.sequence import GrayBlock, PhaseBlock
from scanner.progress import silent

WIDTH, HEIGHT = 2448, 2048
ROUNDS = 21
MISSED = 3  # an exit status that no crash gives
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+avx,+fma,+bmi,+bmi2,+f16c,+sse4.2,+popcnt"}
MOST_COPIES = {("native", "standard"): 3, ("AVX2", "standard"): 4, ("AVX2", "gray"): 6, ("AVX2", "hdr"): 4}
MOST_COPIES["AVX2", "two-cameras"] = 6
REAL = Path(__file__).parents[2] / "shared/captures"
REAL_RIGS = {
    "slstudio/skull_2x3": "slstudio/calibration/calibration.xml",
    "slstudio/skull_gray": "slstudio/calibration/calibration.xml",
    "slmaster/L": "slmaster/caliInfo.yml",
    "procam-calibration/capture_0": "procam-calibration/calibration_result.xml",
}


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def captures(wanted):
    """Each one's name, sequence, rig and frames."""
    from scanner.simulation.rigs import virtual_geometry, with_second_camera
    from scanner.simulation.scenes import demo_scene
    from scanner.simulation.virtual_rig import Optics, VirtualRig

    dmd = find_dmd("DLP670S")
    rig, standard = virtual_geometry(dmd, (WIDTH, HEIGHT)), preset_sequence("standard", dmd)

    def of(*blocks):
        return scanner.Sequence(width=dmd.width, height=dmd.height, blocks=blocks)

    virtual_rigs = {}
    for name, sequence, optics in (
        ("standard", standard, Optics()),
        ("gray", of(GrayBlock(axis="x", bits=10, cell=3, inverse=True)), Optics()),
        ("hdr", standard.with_exposures((8, 40)), Optics(bits=12)),
        ("12-bit", standard, Optics(bits=12)),
        ("both-axes", preset_sequence("standard", dmd, ("x", "y")), Optics()),
        ("heterodyne", of(*(PhaseBlock(axis="x", period=dmd.width / n, steps=4) for n in (70, 64, 59))), Optics()),
        ("ripple", of(PhaseBlock(axis="x", period=48, steps=3), standard.blocks[1]), Optics(gamma=2.2)),
        ("colour", standard, Optics()),
        ("bayer", standard, Optics()),
    ):
        if not wanted or name in wanted:
            virtual = virtual_rigs[optics] = virtual_rigs.get(optics) or VirtualRig(rig, demo_scene(), optics)
            frames = virtual.capture(sequence).frames
            if name == "bayer":
                frames[:, ::2, ::2] //= 2
            yield name, sequence, rig, np.stack([frames] * 3, axis=-1) if name == "colour" else frames
    both = with_second_camera(rig)
    for name, own in (("two-cameras", both), ("cameras-alone", scanner.Rig(rig.camera, cameras=both.cameras))):
        if not wanted or name in wanted:
            if "right" not in virtual_rigs:
                moved = demo_scene().moved(both.cameras["right"].from_camera)
                virtual_rigs["right"] = VirtualRig(both.seen_by("right"), moved, seed=1)
            first = virtual_rigs[Optics()] = virtual_rigs.get(Optics()) or VirtualRig(rig, demo_scene())
            yield (
                name,
                standard,
                own,
                np.concatenate([one.capture(standard).frames for one in (first, virtual_rigs["right"])]),
            )
    for name, rig_name in REAL_RIGS.items():
        if REAL.is_dir() and (not wanted or "real" in wanted):
            capture = scanner.load_capture(REAL / name)
            yield name, capture.sequence, scanner.load_rig(REAL / rig_name), capture.frames


def demosaiced(sequence, mosaics):
    """What loading a raw Bayer capture adds, on the same threads."""
    builder = CaptureBuilder(sequence, mosaics[0], "RGGB")
    run_all([partial(builder.add, *numbered) for numbered in enumerate(mosaics)], "", silent)
    return builder.finish().frames


def measure(target, path):
    """In a process of its own, since the target is fixed at start-up."""
    name, sequence, rig, frames = pickle.loads(Path(path).read_bytes())
    frames, copy, reconstruct = frames.copy(), np.empty_like(frames), scanner.Reconstructor(sequence, rig)

    def ours():
        if rig.cameras:
            return reconstruct(frames[: sequence.frame_count], cameras={"right": frames[sequence.frame_count :]})
        return reconstruct(demosaiced(sequence, frames) if name == "bayer" else frames)

    rounds = [(seconds(lambda: np.copyto(copy, frames)), seconds(ours)) for _ in range(ROUNDS + 2)][2:]
    copy_s, ours_s = (statistics.median(times) for times in zip(*rounds, strict=True))
    pixels, most = frames.shape[1] * frames.shape[2], MOST_COPIES.get((target, name))
    print(
        f"{name:29}{target:7}{len(frames):3} frames {ours().point_count / pixels:4.0%} lit {1e3 * ours_s:7.1f} ms "
        f"{1e9 * ours_s / pixels:5.1f} ns a pixel {ours_s / copy_s:5.2f} x the copy",
        f"(target: under {most})" if most else "",
    )
    if name == "standard":
        print(f"{'fringes, decoding only':29}{target:7}{fringes_seconds() / ours_s:5.0f} x that")
    sys.exit(MISSED if most and ours_s > most * copy_s else 0)


def fringes_seconds():
    """It reads no Gray code, so it gets its own 15 frames: three periods of five steps on one axis."""
    logging.disable(logging.WARNING)
    from fringes import Fringes

    codec = Fringes()
    codec.X, codec.Y, codec.axes = WIDTH, HEIGHT, 1
    codec.v = [1, 8, 64]
    codec.N = 5
    frames = codec.encode()
    assert frames.shape[:3] == (15, HEIGHT, WIDTH)
    columns = codec.decode(frames).x  # compiles
    assert np.median(np.abs(columns[0, 0, :, 0] - np.arange(WIDTH))) < 0.1
    return min(seconds(lambda: codec.decode(frames)) for _ in range(3))


def main(wanted):
    targets = {"native": {}} | ({"AVX2": AVX2} if platform.machine() in ("x86_64", "AMD64") else {})
    missed = False
    with tempfile.TemporaryDirectory() as scratch:
        for capture in captures(wanted):
            (path := Path(scratch, "capture")).write_bytes(pickle.dumps(capture))
            for target, settings in targets.items():
                command = [sys.executable, "-m", "benchmarks.speed", "--measure", target, path]
                status = subprocess.call(command, env=os.environ | settings)
                if status not in (0, MISSED):
                    print(f"{capture[0]:29}{target:7}FAILED with status {status}", flush=True)
                missed |= bool(status)
    sys.exit(missed)


if __name__ == "__main__":
    measure(*sys.argv[2:]) if sys.argv[1:2] == ["--measure"] else main(sys.argv[1:])
