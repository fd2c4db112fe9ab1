"""What only a process of its own can show."""

import json
import os
import signal
import subprocess
import sys

import pytest

from tests.markets import TOY, line_market


def python(code, *arguments, **options):
    return subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, timeout=300, **options
    )


LOADED = "import sys; from crowdspec.cli import main; main(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"


def test_help_loads_no_heavy_library():
    assert not {"numpy", "pydantic", "rich"} & set(python(LOADED, "--help").stderr.split())


def test_an_auction_on_bids_compiles_nothing_and_no_solver_writes_to_stdout(write_spec):
    ran = python(LOADED, "solve", write_spec(TOY), "--json")
    assert json.loads(ran.stdout)["status"] == "optimal"
    assert "numba" not in ran.stderr.split()


STUBBORN = """
import time
import crowdspec.solving
from crowdspec.cli import console

def never_ends(*_):
    print("working", flush=True)
    while True:
        try:
            time.sleep(60)
        except KeyboardInterrupt:
            if {obeys}:
                raise

crowdspec.solving.allocate = never_ends
console()
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize("obeys", [True, False], ids=["plain", "swallowed by a library"])
def test_ctrl_c_ends_the_command_with_130_and_no_files(write_spec, tmp_path, obeys):
    command = [sys.executable, "-c", STUBBORN.format(obeys=obeys), "solve", write_spec(TOY), "--out", tmp_path / "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert any("working" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=30) == 130
        assert "Traceback" not in process.stderr.read()
    assert not (tmp_path / "out").exists()


NO_CACHE = """
from numba.core import caching

def refuse(self):
    raise PermissionError

for locator in (caching.InTreeCacheLocator, caching.UserWideCacheLocator, caching.UserProvidedCacheLocator):
    locator.ensure_cache_path = refuse
from crowdspec.cli import console
console()
"""


def test_with_nowhere_to_cache_kernels_still_compile_and_say_so(write_spec):
    spec = write_spec(line_market(mechanism={"kind": "greedy"}))
    ran = python(NO_CACHE, "solve", spec, "--json")
    assert json.loads(ran.stdout)["summary"]["tasks_by_crowd"] == 2
    assert "Compiling" in ran.stderr
