"""Real processes, killed and interrupted. Every socket is on 127.0.0.1."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import xarray as xr

import crowdspec
from crowdspec.experiments.remote import attempt_packed, packed
from crowdspec.experiments.trials import Trial
from crowdspec.spec.spec import Draft
from tests.experiments import toys
from tests.experiments.toys import TASKS, environment_with_toy, solves, start, store, toy_spec, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these tests send POSIX signals")
SWEEP = ("sweep", "spec.toml", "--over", "mechanism.pay=1,2,3,4,5", "--json")


def is_running(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def held(folder):
    """The processes of the two solves that wait, once both do."""
    waiting = [pid for pay, pid in solves(folder) if pay > 2]
    return waiting if len(waiting) == 2 else None


@pytest.fixture
def stalled(write_spec, tmp_path):
    """A sweep that has finished two cells, and its two workers, which are stuck on the next two."""
    write_spec(toy_spec(log=str(tmp_path)), tasks=TASKS)
    (tmp_path / "hold").touch()
    journal = tmp_path / "spec-sweep" / "sweep-journal.jsonl"
    with start(tmp_path, *SWEEP, "--workers", 2) as process:
        try:
            workers = wait_until(lambda: held(tmp_path))
            wait_until(lambda: journal.exists() and journal.read_text().count('"check"') == 2)
            yield process, workers
        finally:
            process.kill()


def test_a_killed_sweep_leaves_no_worker_and_resumes(stalled, tmp_path):
    process, workers = stalled
    process.kill()
    wait_until(lambda: not any(map(is_running, workers)), 10)
    for path in [tmp_path / "hold", *tmp_path.glob("*.solve")]:
        path.unlink()
    document = json.loads(start(tmp_path, *SWEEP, "--workers", 1).communicate()[0])
    assert [pay for pay, _ in solves(tmp_path)] == [3, 4, 5]
    assert (document["resumed"], [cell["crowd_pay"] for cell in document["cells"]]) == (2, [1, 2, 3, 4, 5])


def test_ctrl_c_ends_a_sweep_and_its_workers(stalled, tmp_path):
    process, workers = stalled
    os.killpg(process.pid, signal.SIGINT)
    out, err = process.communicate(timeout=10)
    assert (process.returncode, out) == (130, "")
    assert "Traceback" not in err
    wait_until(lambda: not any(map(is_running, workers)), 2)
    assert [path.name for path in (tmp_path / "spec-sweep").iterdir()] == ["sweep-journal.jsonl"]


def test_a_cell_that_kills_its_worker_fails_alone(write_spec):
    over = {"mechanism.fault": ["dies", "none"], "mechanism.pay": [1, 2]}
    swept = crowdspec.sweep(write_spec(toy_spec(), tasks=TASKS), over, plugins=[toys], workers=2)
    assert swept["status"].values[..., 0].tolist() == [["failed"] * 2, ["feasible"] * 2]
    assert "died (signal 9)" in swept["reason"].values[0, 0, 0]


def test_a_script_needs_no_main_guard_and_may_define_its_own_mechanism(write_spec, tmp_path):
    write_spec(toy_spec() | {"mechanism": {"kind": "mine"}}, tasks=TASKS)
    script = """
import sys, crowdspec
from typing import Literal
from tests.experiments.toys import Toy
class Mine(Toy):
    kind: Literal["mine"] = "mine"
@crowdspec.hookimpl
def crowdspec_mechanisms():
    return [Mine]
swept = crowdspec.sweep("spec.toml", {"mechanism.pay": [1, 2]}, plugins=[sys.modules[__name__]], workers=2)
print(swept["crowd_pay"].values.ravel().tolist())
"""
    (tmp_path / "script.py").write_text(script)
    options = {"cwd": tmp_path, "env": environment_with_toy(tmp_path), "capture_output": True, "text": True}
    ran = subprocess.run([sys.executable, "script.py"], **options)
    assert ran.stdout == "[1.0, 2.0]\n", ran.stderr


def test_a_worker_that_is_not_set_up_like_the_client_refuses():
    version, extenders, data = packed(Draft.read(store("normal", {"kind": "greedy"})))
    trial = Trial(None, {}, range(0))
    assert attempt_packed((version, extenders, data), trial, 1).status == "feasible"
    assert "the client has 0.0" in attempt_packed(("0.0", extenders, data), trial, 1).reason
    assert "plugin quota" in attempt_packed((version, [*extenders, "quota"], data), trial, 1).reason


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler's address, and its processes: the scheduler and then two workers."""
    folder = tmp_path_factory.mktemp("cluster")
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    environment = environment_with_toy(folder) | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
    processes = []

    def launch(*words):
        words = [sys.executable, "-m", "dask", *words, *loopback]
        processes.append(subprocess.Popen(words, cwd=folder, env=environment, stderr=subprocess.DEVNULL))

    def address():
        with contextlib.suppress(OSError, ValueError):
            return json.loads((folder / "scheduler.json").read_text())["address"]

    try:
        launch("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        scheduler = wait_until(address)
        for _ in range(2):
            launch("worker", scheduler, "--no-nanny", "--nthreads", "1")
        yield scheduler, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_with_no_shared_disk_survives_a_death_and_gives_the_local_result(cluster, write_spec, tmp_path):
    scheduler, processes = cluster
    path = write_spec(toy_spec(log=str(tmp_path), noise=1), tasks=TASKS, other=TASKS.replace(",20", ",50"))
    over = {"mechanism.pay": [1, 2, 3, 4, 5], "agents.tasks": ["tasks.csv", "other.csv"]}
    local = crowdspec.sweep(path, over, plugins=[toys], workers=1)
    for solved in tmp_path.glob("*.solve"):
        solved.unlink()
    (tmp_path / "hold").touch()

    def take_the_disk_away(_):
        for name in ("spec.toml", "tasks.csv", "other.csv"):
            (tmp_path / name).unlink(missing_ok=True)

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            crowdspec.sweep, path, over, plugins=[toys], scheduler=scheduler, progress=take_the_disk_away
        )
        try:
            busy = wait_until(lambda: running.done() or {pid for pay, pid in solves(tmp_path) if pay > 2})
            next(process for process in processes[1:] if process.pid in busy).kill()
        finally:
            (tmp_path / "hold").unlink()
        remote = running.result(120)
    xr.testing.assert_identical(remote.drop_vars("seconds"), local.drop_vars("seconds"))
    assert remote["platform_cost"].count() == 10

    spec = store("normal", {"kind": "greedy"}, day={})
    days = [
        crowdspec.compare(spec, days=4, **where).to_xarray() for where in ({"scheduler": scheduler}, {"workers": 1})
    ]
    xr.testing.assert_identical(*days)


def test_a_scheduler_that_is_not_there_is_named(cli, write_spec, monkeypatch):
    monkeypatch.setattr("crowdspec.experiments.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        ran = cli("compare", write_spec(store("normal", {"kind": "greedy"})), "--scheduler", address)
    assert ran.code == 2
    assert f"scheduler {address}: cannot be reached" in ran.err


def test_ctrl_c_and_a_lost_scheduler_each_end_the_command_in_words(cluster, write_spec, tmp_path):
    scheduler, processes = cluster
    for code, words in ((130, "Ctrl-C"), (2, "was lost")):
        log = tmp_path / str(code)
        log.mkdir()
        (log / "hold").touch()
        write_spec(toy_spec(log=str(log)), tasks=TASKS)
        with start(tmp_path, "sweep", "spec.toml", "--over", "mechanism.pay=3", "--scheduler", scheduler) as client:
            try:
                wait_until(lambda log=log: solves(log))
                client.send_signal(signal.SIGINT) if code == 130 else processes[0].kill()
                err = client.communicate(timeout=30)[1]
            finally:
                client.kill()
                (log / "hold").unlink()  # Dask cannot stop a task that has begun
        assert (client.returncode, words in err, "Traceback" in err) == (code, True, False), err
