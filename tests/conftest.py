import os
from dataclasses import dataclass
from pathlib import Path

import pytest
import tomli_w
from hypothesis import HealthCheck, settings

from crowdspec.cli import main

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference cases, which is not part of the project."""
    folder = Path(os.environ.get("CROWDSPEC_SHARED", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("the public data is not here; set CROWDSPEC_SHARED to its folder")
    return folder


@dataclass
class Ran:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command in this process."""
    monkeypatch.setenv("CROWDSPEC_DEBUG", "1")

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return Ran(code, *capsys.readouterr())

    return run


@pytest.fixture
def write_spec(tmp_path):
    """Saves a spec as TOML, with any other files beside it."""

    def write(spec, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        (tmp_path / "spec.toml").write_text(tomli_w.dumps(spec), encoding="utf-8")
        return tmp_path / "spec.toml"

    return write


@pytest.fixture(params=["highs", "scip", "glpk", "cbc"])
def solver(request):
    """The name of each solver in turn."""
    import linopy

    if request.param not in linopy.available_solvers:
        pytest.skip(f"{request.param} is not installed")
    return request.param
