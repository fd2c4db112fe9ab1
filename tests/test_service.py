"""What a long-lived program relies on: strangers' specs, cancelling, logs, and files that change under it."""

import io
import json
import logging
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Literal

import jsonschema
import pytest

import crowdspec
from crowdspec.base.files import Files
from tests.experiments import toys
from tests.experiments.toys import TASKS, toy_spec
from tests.markets import TOY, line_market


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"agents": {"tasks": "tasks.csv"}}, "agents.tasks"),
        ({"agents": {"drivers": {"file": "tasks.csv"}}}, "agents.drivers"),
        ({"agents": {"source": {"file": "tasks.csv", "format": "solomon"}}}, "agents.source.file"),
        ({"travel": {"kind": "matrix", "times": "tasks.csv"}}, "travel.times"),
        ({"travel": {"kind": "network", "file": "tasks.csv"}}, "travel.file"),
    ],
)
def test_without_files_every_path_is_refused(change, key, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tasks.csv").write_text(TASKS)
    with pytest.raises(crowdspec.InputError, match="no file may be used") as caught:
        crowdspec.load(line_market(**change), files=False)
    assert [problem.key for problem in caught.value.problems] == [key]


def test_without_files_a_request_cannot_name_a_spec_and_inline_data_solves(write_spec):
    with pytest.raises(crowdspec.InputError, match="No path"):
        crowdspec.load(str(write_spec(TOY)), files=False)
    assert crowdspec.solve(crowdspec.load(TOY, files=False)).status == "optimal"


def test_a_spec_comes_on_standard_input_and_an_error_goes_out_as_json(cli, monkeypatch):
    def piped(spec):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(json.dumps(spec).encode())))
        return json.loads(cli("solve", "-", "--json").out)

    assert piped(TOY)["objective"]["value"] == 8
    failed = piped(line_market(agents={"drivers": [{"id": "d", "origin": [0, 0], "capacity": -1}]}))
    assert (failed["exit_code"], [error["key"] for error in failed["errors"]]) == (2, ["agents.drivers[1].capacity"])


def test_progress_is_logged(caplog):
    with caplog.at_level(logging.INFO, "crowdspec"):
        crowdspec.solve(TOY)
    assert "Reading the tables" in caplog.messages


def test_a_solve_is_cancelled_and_the_next_is_unharmed():
    cancel, market = threading.Event(), toys.store("logit", {"kind": "offers"}, drivers=60, tasks=150, bundles={})
    with pytest.raises(CancelledError):
        crowdspec.solve(market, cancel=cancel, progress=lambda line: line.startswith("Reading") or cancel.set())
    assert crowdspec.solve(TOY, cancel=threading.Event()).status == "optimal"


INTERRUPTED = """
import _thread, threading
from crowdspec import plugin
from tests.test_other_solvers import market_split, run_of
model = market_split()
threading.Timer(0.5, _thread.interrupt_main).start()
try:
    plugin.solve_model(model, run_of("highs"))
except KeyboardInterrupt:
    print("interrupted")
"""


def test_a_script_exits_cleanly_after_ctrl_c():
    ran = subprocess.run(
        [sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, cwd=toys.ROOT, timeout=200
    )
    assert (ran.returncode, ran.stdout) == (0, "interrupted\n")


def test_a_loaded_spec_sees_its_table_edited(write_spec, tmp_path):
    spec = crowdspec.load(write_spec(toy_spec(), tasks=TASKS), plugins=[toys])
    assert crowdspec.solve(spec).summary["outsourcing_cost"] == 20
    (tmp_path / "tasks.csv").write_text(TASKS.replace("20", "30"))
    assert crowdspec.solve(spec).summary["outsourcing_cost"] == 30
    (tmp_path / "tasks.csv").unlink()
    assert "no longer there" in crowdspec.solve(spec).warnings[0]


def paying(extra):
    class Generous(toys.Toy):
        kind: Literal["generous"] = "generous"

        def solve(self, market, run):
            return toys.Toy(pay=self.pay + extra).solve(market, run)

    class Plugin:
        @crowdspec.hookimpl
        def crowdspec_mechanisms(self):
            return [Generous]

    return Plugin()


def test_a_sweep_resumes_only_while_a_plugin_passed_in_is_the_same(write_spec, tmp_path):
    spec = write_spec(toy_spec(kind="generous"), tasks=TASKS)
    runs = [
        crowdspec.sweep(spec, {"mechanism.pay": [1]}, plugins=[paying(extra)], workers=1, out=tmp_path / "out")
        for extra in (1, 1, 2)
    ]
    assert [(run.attrs["resumed"], run["crowd_pay"].item()) for run in runs] == [(0, 2), (1, 2), (0, 3)]


def test_a_narrow_terminal_loses_no_swept_value_or_status(cli, write_spec, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    over = ["--over", "acceptance.value_of_time=12.5,13.5", "--over", "mechanism.kind=greedy,first_price"]
    out = cli("sweep", write_spec(line_market()), *over, "--workers", 1, "--out", tmp_path / "out").out
    assert all(word in out for word in ("12.5", "13.5", "first_price", "optimal"))
    assert "…" not in out


def test_text_makes_no_output_in_a_notebook(monkeypatch):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setattr("rich.jupyter.display", lambda *_: pytest.fail("the notebook was sent an output"))
    assert "The platform pays" in str(crowdspec.solve(TOY))


def test_no_path_object_is_pickled_for_a_worker():
    pickled = pickle.dumps(Files(Path("data")))
    assert (b"pathlib" in pickled, pickle.loads(pickled).folder) == (False, Path("data"))


def test_the_schema_takes_a_tab_by_name(cli):
    spec = line_market(agents={"tasks": {"file": "orders.tsv", "delimiter": "tab"}})
    assert not list(jsonschema.Draft202012Validator(json.loads(cli("schema").out)).iter_errors(spec))


KERNEL = "from crowdspec.plugin import kernel\n@kernel()\ndef double(x):\n    return 2 * x\nprint(double(21))\n"
FULL_DISK = """
from numba.core.caching import IndexDataCacheFile
def refuse(*_):
    raise OSError(28, "No space left on device")
IndexDataCacheFile._save_data = refuse
"""


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc", None])
def test_a_damaged_or_full_cache_costs_only_time(tmp_path, damaged):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run([sys.executable, tmp_path / "k.py"], capture_output=True, text=True, env=environment)

    (tmp_path / "k.py").write_text(KERNEL if damaged else FULL_DISK + KERNEL)
    if damaged:
        run()
        [path] = (tmp_path / "cache").rglob(damaged)
        path.write_bytes(path.read_bytes()[:150])
    assert (run().stdout) == "42\n"
