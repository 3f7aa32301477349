import os
import subprocess
import sys

from scanner.progress import COMPILING
from tests.support.small_capture import contents, saved


def test_the_run_that_compiles_gives_the_same_file_as_those_that_use_its_cache(tmp_path):
    capture, said = saved(tmp_path / "capture"), []
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for run in ("first", "second"):
        command = [sys.executable, "-m", "ui.cli", "reconstruct", capture, "-o", tmp_path / run / "cloud.ply"]
        said.append(subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr)
    assert [COMPILING in text for text in said] == [True, False]
    assert contents(tmp_path / "first") == contents(tmp_path / "second")
