import os
import shutil
import socket
import subprocess
import sys
import time
import weakref
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from scanner import Capture, Reconstructor
from scanner.batch import cluster, recipe
from scanner.batch.job import Attempt, plan_jobs
from scanner.batch.local import run_locally
from scanner.batch.recipe import Recipe
from scanner.errors import Cancelled, ScannerError
from scanner.files.captures import StoredCapture, save_capture
from scanner.files.clouds import load_points
from tests.support.small_capture import RIG, SEQUENCE, as_others_save_it, contents, virtual_rig


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Forty captures of five kinds, so that a cloud under the wrong name would show."""
    folder = tmp_path_factory.mktemp("archive")
    for number in range(40):
        if number < 5:
            save_capture(folder / f"part {number}", virtual_rig().capture(SEQUENCE), RIG)
        else:
            shutil.copytree(folder / f"part {number % 5}", folder / f"part {number}")
    return [folder / f"part {number}" for number in range(40)]


@pytest.fixture(scope="module")
def expected(archive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("expected")
    assert {outcome.state for outcome in run_locally(plan_jobs(archive, folder, Recipe()))} == {"written"}
    return contents(folder)


@pytest.fixture
def three(archive, tmp_path):
    return [shutil.copytree(capture, tmp_path / capture.name) for capture in archive[:3]]


def states(result):
    return [capture["state"] for capture in result.json["captures"]]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_a_batch_gives_the_single_commands_clouds(fringescan, three, tmp_path):
    assert fringescan("reconstruct", *three, "-o", tmp_path / "out").status == 0
    for capture in three:
        fringescan("reconstruct", capture, "-o", capture / "cloud.ply")
        np.testing.assert_array_equal(
            load_points(tmp_path / "out" / f"{capture.name}.ply").xyz, load_points(capture).xyz
        )


def test_it_goes_on_past_bad_captures_and_says_so(fringescan, three, tmp_path):
    (three[0] / "frame_04.png").write_bytes(b"")
    save_capture(three[1], Capture(SEQUENCE, np.zeros((15, 128, 160), np.uint8)), RIG, force=True)
    result = fringescan("reconstruct", tmp_path / "absent", *three, "-o", tmp_path / "out", "--json")
    assert (result.status, states(result)) == (1, ["failed", "failed", "failed", "written"])
    for words in ("absent does not exist", "frame_04.png", "too dark", "1 written, 0 already done, 3 failed"):
        assert words in result.stderr
    assert list(contents(tmp_path / "out")) == ["part 2.ply"]


def test_only_what_is_up_to_date_is_skipped(fringescan, three, tmp_path):
    def run(*options):
        return states(fringescan("reconstruct", *three, "-o", tmp_path / "out", "--json", *options))

    assert run() + run() == ["written"] * 3 + ["skipped"] * 3
    os.truncate(tmp_path / "out" / "part 0.ply", 9999)
    later_ns = (tmp_path / "out" / "part 1.ply").stat().st_mtime_ns + 1
    os.utime(three[1] / "frame_00.png", ns=(later_ns, later_ns))
    assert run() == ["written", "written", "skipped"]
    (three[2] / "rig.json").write_text((three[2] / "rig.json").read_text().replace("-0.09", "-0.08"))
    assert run() == ["skipped", "skipped", "written"]
    assert run("--force") + run("--normals") + run("--normals", "--smooth=1") == ["written"] * 9


def test_another_capture_under_the_same_name_is_not_taken_for_done(tmp_path):
    days = [as_others_save_it(tmp_path / day / "001", virtual_rig().capture(SEQUENCE).frames, "{}.bmp") for day in "ab"]
    for day in days:
        (outcome,) = run_locally(plan_jobs([day], tmp_path / "out", Recipe(RIG)))
        assert outcome.state == "written"


def test_captures_of_one_name_do_not_overwrite_each_other(tmp_path):
    given = ["monday/001", "tuesday/001", "monday/002", "monday/002/", "monday/v1.2", "out"]
    jobs = plan_jobs([tmp_path / name for name in given], tmp_path / "out", Recipe())
    assert [job.output.name for job in jobs] == ["monday_001.ply", "tuesday_001.ply", "002.ply", "v1.2.ply"]


def test_per_rig_work_is_done_once_and_frames_are_let_go(archive, tmp_path, monkeypatch):
    built, frames, build, read = [], [], Reconstructor.__init__, StoredCapture.read

    def watched_read(stored):
        capture = read(stored)
        frames.append(weakref.ref(capture.frames))
        return capture

    monkeypatch.setattr(recipe, "_reconstructors", {})
    monkeypatch.setattr(Reconstructor, "__init__", lambda *a, **k: built.append(build(*a, **k)))
    monkeypatch.setattr(StoredCapture, "read", watched_read)
    for _ in run_locally(plan_jobs(archive[:12], tmp_path, Recipe())):
        assert sum(held() is not None for held in frames) <= 3
    assert (len(built), len(frames)) == (1, 12)


def test_a_batch_can_be_cancelled(archive, tmp_path):
    def cancel_after_two(stage, done, total):
        if done == 2:
            raise Cancelled

    with pytest.raises(Cancelled):
        list(run_locally(plan_jobs(archive, tmp_path, Recipe()), cancel_after_two))
    assert 2 <= len(contents(tmp_path)) <= 4


def test_what_progress_raises_is_not_the_captures_failure(archive, tmp_path):
    def stop(stage, done, total):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        Attempt(*plan_jobs(archive[:1], tmp_path, Recipe())).read().compute(stop)


def test_a_layouts_wrong_setting_stops_the_batch(fringescan, archive, tmp_path):
    result = fringescan("reconstruct", *archive[:2], "-o", tmp_path, "--sequence", "slmaster:stps=4")
    assert result.status == 2 and result.stderr.count("no setting 'stps=4'") == 1


def test_killed_halfway_and_started_again(fringescan, archive, expected, tmp_path):
    arguments = ["reconstruct", *archive, "-o", tmp_path]
    with subprocess.Popen([sys.executable, "-m", "ui.cli", *arguments], stderr=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: (tmp_path / "part 15.ply").exists())
        finally:
            process.kill()
    before = {name: digest for name, digest in contents(tmp_path).items() if name.endswith(".ply")}
    assert 15 < len(before) < 40
    assert before.items() <= expected.items()
    result = fringescan(*arguments, "--json")
    assert (result.status, result.json["skipped"]) == (0, len(before))
    assert contents(tmp_path) == expected


@pytest.fixture
def two_workers():
    """A scheduler's address and its workers' processes. Nothing restarts a worker."""
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            LocalCluster(n_workers=0, protocol="tcp", scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **loopback)
        )
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            scheduler.scheduler_address,
            "--nthreads=2",
        ]
        command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        workers = [stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)) for _ in range(2)]
        for worker in workers:
            stack.callback(worker.kill)
        wait_until(lambda: len(scheduler.scheduler.workers) == 2)
        yield scheduler.scheduler_address, workers


def test_a_cluster_that_loses_a_worker_gives_the_same_files(
    fringescan, archive, expected, two_workers, tmp_path, monkeypatch
):
    address, workers = two_workers
    monkeypatch.chdir(tmp_path)  # the workers stay where they were
    for count, outcome in enumerate(cluster.run_on_cluster(plan_jobs(archive, Path("out"), Recipe()), address)):
        assert outcome.error is None
        if count == 5:
            workers[0].kill()
            assert len(list(Path("out").glob("*.ply"))) < 40
    assert contents(tmp_path / "out") == expected

    result = fringescan("reconstruct", "absent", *archive, "-o", "out", "--scheduler", address, "--json")
    assert (result.status, result.json["skipped"], result.json["failed"]) == (1, 40, 1)

    workers[1].kill()
    monkeypatch.setattr(cluster, "_WAIT_FOR_WORKERS_S", 0.1)
    with pytest.raises(ScannerError, match="no worker"):
        list(cluster.run_on_cluster(plan_jobs(archive[:1], Path("out"), Recipe()), address))


def test_an_address_where_no_scheduler_answers(fringescan, archive, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = fringescan("reconstruct", *archive, "-o", tmp_path, "--scheduler", address)
    assert result.status == 1
    assert f"No Dask scheduler answers at {address}" in result.stderr
