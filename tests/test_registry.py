"""Faulty plugins, found through real entry points beside a sound one."""

import json
import os
import subprocess
import sys

import pytest

import crowdspec
from crowdspec import registry
from crowdspec.registry import Registry
from tests.markets import TOY

PRELUDE = """
from typing import Literal
from crowdspec.mechanisms.auction.greedy import Greedy
from crowdspec.plugin import *

class Mine(Greedy):
    kind: Literal[__name__] = __name__
"""


def hook(body="return [Mine]", name="crowdspec_mechanisms", arguments=""):
    return f"\n@hookimpl\ndef {name}({arguments}):\n    {body}\n"


# For each package: its module, and what is said of it.
FAULTY = {
    "missing_import": ("import no_such_library", "failed to load (ModuleNotFoundError: No module named 'no_such_lib"),
    "bad_syntax": ("def broken(:", "failed to load (SyntaxError"),
    "exits": ("raise SystemExit(5)", "failed to load (SystemExit: 5)"),
    "misspelt": (hook(name="crowdspec_mechanism"), "is not a hook. Did you mean 'crowdspec_mechanisms'?"),
    "wrong_signature": (hook(arguments="config"), "'config'"),
    "wrong_model_signature": (hook() + hook("pass", "crowdspec_extend_model", "model, bids"), "'bids'"),
    "unmarked": ("def crowdspec_mechanisms(): return [Mine]", "crowdspec_mechanisms without @crowdspec.hookimpl"),
    "no_hooks": ("", "implements no hook"),
    "raises": (hook("raise KeyError('licence')"), "crowdspec_mechanisms failed (KeyError: 'licence')"),
    "returns_nothing": (hook("pass"), "did not return a list"),
    "returns_a_class": (hook("return Mine"), "did not return a list"),
    "returns_an_instance": (hook("return [Mine()]"), "not a subclass of crowdspec.plugin.Mechanism"),
    "wrong_role": (hook(name="crowdspec_travel_oracles"), "Mine was left out: it is not a subclass of"),
    "nameless": ("class Mine(Mechanism): pass" + hook(), "it has no name"),
    "unfinished": ("class Mine(Mechanism): kind: str = __name__" + hook(), "does not implement solve"),
    "bad_options": ("class Mine(Mine): rate: 'Undefined' = 1" + hook(), "its options have no JSON Schema"),
    "no_locations": (
        "class Mine(TravelOracle):\n kind: str = __name__\n def build(self, request): ..."
        + hook(name="crowdspec_travel_oracles"),
        "Set `locations`",
    ),
    "a_second_vcg": ("class Mine(Mine): kind: str = 'vcg'" + hook(), "'vcg' already comes from crowdspec."),
    "the_same_as_sound": ("class Mine(Mine): kind: str = 'sound'" + hook(), "'sound' already comes from sound."),
}


def install(site, name, source):
    (site / f"{name}.py").write_text(PRELUDE + source)
    record = site / f"{name}-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(f"[crowdspec]\n{name} = {name}\n")


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder on the import path that holds the package `sound`."""
    folder = tmp_path / "site"
    folder.mkdir()
    install(folder, "sound", hook())
    monkeypatch.syspath_prepend(folder)
    registry._entry_points.cache_clear()
    yield folder
    registry._entry_points.cache_clear()
    for module in folder.glob("*.py"):
        sys.modules.pop(module.stem, None)


@pytest.mark.parametrize("name", FAULTY)
def test_a_fault_is_reported_by_name_and_the_rest_keep_working(site, name):
    source, told = FAULTY[name]
    install(site, name, source)
    found = Registry()
    [fault] = map(str, found.faults)
    assert fault.startswith(f"plugin {name} ({name}): ")
    assert told in fault
    assert not found.model_extenders
    assert name not in [entry.package for kinds in found.components.values() for entry in kinds.values()]
    outcome = crowdspec.solve(TOY | {"mechanism": {"kind": "sound"}})
    assert (outcome.mechanism, outcome.warnings) == ("sound", [fault])


def test_what_is_sound_in_a_faulty_plugin_is_kept(site):
    install(site, "partly", hook("return [int, Mine]") + hook(name="crowdspec_formats"))
    found = Registry()
    assert (len(found.faults), found.components["mechanism"]["partly"].package) == (2, "partly")


def test_a_spec_that_needs_the_broken_plugin_is_told_why(site):
    install(site, "needed", "import no_such_library")
    with pytest.raises(crowdspec.InputError, match=r"unknown kind 'needed'.*plugin needed .*no_such_library"):
        crowdspec.load(TOY | {"mechanism": {"kind": "needed"}})


def test_passing_an_installed_plugin_again_is_no_fault(site):
    import sound

    class Again:
        crowdspec_mechanisms = staticmethod(sound.crowdspec_mechanisms)

    assert Registry([sound, Again]).faults == []


def test_a_passed_plugin_belongs_to_its_own_registry_alone():
    class Extender:
        @crowdspec.hookimpl
        def crowdspec_extend_model(self, model):
            pass

    assert (Registry([Extender()]).model_extenders, Registry().model_extenders) == (["Extender"], [])


def test_the_commands_work_with_every_fault_at_once(site, write_spec):
    for name, (source, _) in FAULTY.items():
        install(site, name, source)

    def command(*arguments):
        path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
        line, environment = [sys.executable, "-m", "crowdspec", *arguments], os.environ | {"PYTHONPATH": path}
        ran = subprocess.run(line, env=environment, capture_output=True, text=True)
        assert (ran.returncode, "Traceback" in ran.stderr) == (0, False), ran.stderr
        assert all(f"plugin {name} " in ran.stderr for name in FAULTY)
        return json.loads(ran.stdout)

    assert len(command("plugins", "--json")["faults"]) == len(FAULTY)
    assert "Mine" in command("schema")["$defs"]
    assert command("solve", write_spec(TOY), "--json")["objective"]["value"] == 8
