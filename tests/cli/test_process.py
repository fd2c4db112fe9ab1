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
import ctypes, os, signal, sys, time
from pathlib import Path
import crowdspec.solving
from crowdspec.base.writing import whole_file
from crowdspec.cli import console

def plain():
    time.sleep(60)

def swallowing():
    try:
        time.sleep(60)
    except KeyboardInterrupt:
        pass

def holding_the_interpreter():
    signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    ctypes.PyDLL(None).sleep(60)

def catching_sigint():
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    time.sleep(60)

def never_ends(*_):
    with whole_file(Path(sys.argv[-1], "result.json")) as partial:
        partial.write_text("half")
        print("working", flush=True)
        while True:
            {work}()

crowdspec.solving.allocated = never_ends
console()
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def stopped(work, spec, out, send):
    """The exit code and the rest of stderr, which ends only when every process has."""
    words = [sys.executable, "-c", STUBBORN.format(work=work), "solve", spec, "--out", out]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        assert any("working" in line for line in process.stderr)
        send(process.pid)
        message = process.communicate(timeout=30)[1]
    return process.returncode, message


@posix
@pytest.mark.parametrize(
    ("work", "kill"),
    [("plain", "killpg"), ("swallowing", "killpg"), ("holding_the_interpreter", "kill"), ("catching_sigint", "kill")],
)
def test_ctrl_c_ends_the_command_with_130_and_no_files(write_spec, tmp_path, work, kill):
    code, message = stopped(work, write_spec(TOY), tmp_path / "out", lambda pid: getattr(os, kill)(pid, signal.SIGINT))
    assert (code, message.count("stopped by Ctrl-C"), "Traceback" in message) == (130, 1, False)
    assert list((tmp_path / "out").iterdir()) == []


@posix
@pytest.mark.parametrize(("name", "code"), [("SIGTERM", 143), ("SIGKILL", -9)])
def test_the_work_does_not_outlive_the_command(write_spec, tmp_path, name, code):
    assert stopped("plain", write_spec(TOY), tmp_path, lambda pid: os.kill(pid, getattr(signal, name)))[0] == code


def command(*arguments, **options):
    words = [sys.executable, "-m", "crowdspec", *arguments]
    return subprocess.run(words, stderr=subprocess.PIPE, text=True, timeout=300, **options)


@posix
def test_a_closed_pipe_is_no_failure(write_spec):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        ran = command("solve", write_spec(TOY), stdout=pipe)
    assert (ran.returncode, "rror" in ran.stderr) == (0, False)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_a_failure(write_spec):
    with open("/dev/full", "w") as full:
        ran = command("solve", write_spec(TOY), "--json", stdout=full)
    assert (ran.returncode, "error: stdout: cannot be written" in ran.stderr) == (2, True)


def test_a_terminal_without_unicode_loses_no_letter(write_spec):
    spec, ascii_only = write_spec(TOY | {"name": "Zoë"}), os.environ | {"PYTHONIOENCODING": "ascii"}
    assert command("solve", spec, stdout=subprocess.PIPE, env=ascii_only).stdout.startswith("Zo\\xeb - vcg - optimal")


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


def test_the_entry_point_loads_nothing_before_it_can_answer_ctrl_c():
    assert not {"argparse", "socket", "dataclasses"} & set(
        python("import crowdspec.cli, sys; print(*sys.modules)").stdout.split()
    )
