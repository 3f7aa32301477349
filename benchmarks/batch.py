"""A batch of 200 captures: its memory beside that of 20, its pace, and a run that is killed halfway.

Target: constant memory, taken as a peak within 10 % of the short batch's. Needs Linux or macOS.
"""

import filecmp
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COUNTS = (20, 200)
TARGET = 1.1
# The simulated sample, 15 frames of 640 x 512. This process loads nothing large itself, because a child's
# peak memory starts from its parent's.
SAMPLE = Path(__file__).parents[1] / "sample_data" / "capture"


def start(captures: list[Path], output: Path) -> subprocess.Popen[bytes]:
    command: list[str | Path] = [sys.executable, "-m", "ui.cli", "reconstruct", *captures, "-o", output]
    return subprocess.Popen(command, stderr=subprocess.DEVNULL)


def run(captures: list[Path], output: Path) -> tuple[float, float]:
    """Seconds, and the peak resident memory in MB."""
    started = time.perf_counter()
    _, status, usage = os.wait4(start(captures, output).pid, 0)
    if status:
        sys.exit("The batch failed.")
    return time.perf_counter() - started, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        first = shutil.copytree(SAMPLE, scratch / "first")
        captures = [shutil.copytree(first, scratch / f"{n:03}", copy_function=os.link) for n in range(COUNTS[1])]
        run(captures[:1], scratch / "warm")  # compiles the kernels, if this is their first run
        single_s, _ = run(captures[:1], scratch / "single")
        print(f"  1 capture   {single_s:5.1f} s")
        peaks_mb = []
        for count in COUNTS:
            batch_s, peak_mb = run(captures[:count], scratch / f"out{count}")
            peaks_mb.append(peak_mb)
            print(f"{count:3} captures  {batch_s:5.1f} s, {1000 * batch_s / count:3.0f} ms each, peak {peak_mb:.0f} MB")
        print(f"ratio of peaks {peaks_mb[1] / peaks_mb[0]:.2f}   (target: at most {TARGET})")

        whole, resumed = scratch / f"out{COUNTS[1]}", scratch / "resumed"
        with start(captures, resumed) as process:
            while process.poll() is None and not (resumed / f"{COUNTS[1] // 2:03}.ply").exists():
                time.sleep(0.01)
            process.kill()
        killed_after = len(list(resumed.glob("*.ply")))
        resumed_s, _ = run(captures, resumed)
        names = [path.name for path in resumed.iterdir()]
        same = len(filecmp.cmpfiles(whole, resumed, names, shallow=False)[0])
        print(f"killed after {killed_after}, finished in {resumed_s:.1f} s: {same} of {len(names)} files identical")
    sys.exit(peaks_mb[1] > TARGET * peaks_mb[0] or not same == len(names) == COUNTS[1])


if __name__ == "__main__":
    main()
