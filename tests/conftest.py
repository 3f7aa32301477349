import json
import os
import shutil
import signal
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.x_server import x_server

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


# No test may load a producer from the user's machine: it could be a network one.
os.environ.pop("GENICAM_GENTL64_PATH", None)
# A run started in the background inherits an ignored SIGINT, and would hand that on to the Ctrl-C tests.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    """A screen for each worker, since windows on one screen take the focus and the pointer from each other."""
    if sys.platform == "linux" and shutil.which("Xvfb"):
        servers = ExitStack()
        node.config.add_cleanup(servers.close)
        node.workerinput["display"] = servers.enter_context(x_server(1920, 1080))


def pytest_configure(config):
    if display := getattr(config, "workerinput", {}).get("display"):
        os.environ["DISPLAY"] = display


@pytest.fixture(scope="session")
def shared():
    """The folder of other scanners' captures and TI's test vectors, which lies beside the checkout."""
    if not (SHARED / "captures").is_dir():
        pytest.skip("../shared is absent: it holds others' data, which is not part of this project")
    return SHARED


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


@pytest.fixture
def fringescan(capsys):
    """Runs the command in this process: fringescan("scan", "-o", folder).status"""
    from ui.cli.main import run

    def call(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return call
