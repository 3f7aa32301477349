"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from docs.make_reference import pages
from ui.cli.main import build_app
from ui.cli.tasks import TASKS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    """All but those that start run.py, which is what runs these tests."""
    blocks = FENCE.findall(text_of(page))
    return [(language, code) for language, code in blocks if language in ("sh", "python") and "run.py" not in code]


@pytest.mark.skipif(os.name == "nt", reason="the examples are written for a POSIX shell")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, fringescan):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for command in re.findall(r"^.*<<'END'\n(?s:.*?)^END$|^.+$", code, re.MULTILINE):
            # Starting Python and numba takes longer than most examples, so a shell gets only those that need one.
            if re.fullmatch(r"fringescan [-\w .,:/]+", command):
                outcome = fringescan(*command.split()[1:])
                assert outcome.status == 0, f"{command}\n{outcome.stderr}"
            else:
                done = subprocess.run(["sh", "-e", "-c", command], capture_output=True, text=True, timeout=600)
                assert done.returncode == 0, f"{command}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", FENCE.sub("", text_of(page))):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)$", FENCE.sub("", text_of(target)), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_page_and_command_is_listed():
    assert all(f"({page.relative_to(ROOT).as_posix()})" in text_of(PAGES[0]) for page in PAGES[1:])
    listed = re.findall(r"^### `([a-z]+)`", text_of(ROOT / "docs/reference/commands.md"), re.MULTILINE)
    assert sorted(listed) == sorted(command.callback.__name__ for command in build_app().registered_commands)
    assert sorted(listed) == sorted(name for names in TASKS.values() for name in names)


def test_the_reference_is_what_the_code_says():
    stale = [page.name for page, text in pages().items() if text != text_of(page)]
    assert not stale, "run python -m docs.make_reference"
