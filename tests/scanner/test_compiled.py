import os
import subprocess
import sys

import pytest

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


def test_a_cached_kernel_follows_a_stage_in_another_file(tmp_path):
    header = "from scanner.compiled import kernel, stage\n"
    (tmp_path / "whole.py").write_text(f"{header}from parts import part\n@kernel\ndef whole(): return part() + 1\n")
    for value in (1, 20):
        (tmp_path / "parts.py").write_text(f"{header}@stage\ndef part(): return {value}\n")
        command = [sys.executable, "-c", "import whole; print(whole.whole())"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == value + 1


@pytest.mark.parametrize("module", ["reconstruct.reconstructor", "reconstruct.decoder", "acquisition.station"])
def test_numba_is_entered_by_its_package(module):
    """The app's threads import these at the same time, and a submodule first can leave numba half loaded."""
    watch = f"""import builtins, sys
usual = builtins.__import__
builtins.__import__ = lambda name, *a, **k: sys.exit(name) if name.startswith("numba") else usual(name, *a, **k)
import scanner.{module}"""
    assert subprocess.run([sys.executable, "-c", watch], capture_output=True, text=True).stderr.strip() == "numba"
