"""The manual's examples run, its links lead somewhere, and its reference is the schema's."""

import json
import re
import runpy
import shlex
import shutil

import pytest

import crowdspec
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These have tests of their own.
RUNNABLE = [page for page in PAGES if page.name not in ("plugins.md", "fit.md", "papers.md")]


def examples(page):
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S):
        if language == "sh":
            commands = [part for line in text.splitlines() for part in line.split("&&")]
            words = [shlex.split(command, comments=True) for command in commands]
            yield from (("command", line[1:]) for line in words if line and line[0].endswith("crowdspec"))
        elif language == "text" and page.stem in ("README", "tutorial"):
            yield "output", text
        elif language == "python" or (language == "toml" and "[mechanism]" in text):
            yield language, text


@pytest.mark.parametrize("page", [page for page in RUNNABLE if any(examples(page))], ids=lambda page: page.stem)
def test_the_examples_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "specs", tmp_path / "specs")
    monkeypatch.chdir(tmp_path)
    for kind, example in examples(page):
        if kind == "command":
            ran = cli(*example)
            assert ran.code == 0, (example, ran.err)
        elif kind == "output":
            shown = [" ".join(part.split()) for part in re.split("…|\n", example)]
            assert [part for part in shown if part not in " ".join(ran.out.split())] == []
        elif kind == "toml":
            (tmp_path / "example.toml").write_text(example, encoding="utf-8")
            assert len(crowdspec.solve("example.toml").assignments)
        else:
            (tmp_path / "example.py").write_text(example, encoding="utf-8")
            for name, test in runpy.run_path("example.py").items():
                if name.startswith("test_"):
                    test()


@pytest.mark.parametrize("path", sorted((ROOT / "specs/papers").glob("*.toml")), ids=lambda path: path.stem)
def test_a_papers_command_is_in_the_manual_and_runs_on_a_small_market(path, cli, tmp_path, monkeypatch):
    (command,) = re.findall(r"^# (crowdspec .*)", path.read_text(encoding="utf-8"), re.M)
    assert command in (ROOT / "docs/papers.md").read_text(encoding="utf-8")
    monkeypatch.chdir(ROOT)
    small = re.sub(r"--over agents\S+|--seeds \d+|,agents_\d000", "", command).split()[1:]
    sizes = [
        "--set",
        "agents.generate.tasks=12",
        "--set",
        "agents.generate.drivers=" + ("0" if "macrina" in command else "6"),
    ]
    cells = json.loads(cli(*small, *sizes, "--workers", 1, "--out", tmp_path, "--json").out)["cells"]
    assert {cell["status"] for cell in cells} <= {"optimal", "feasible"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_is_up_to_date():
    generated = runpy.run_path(str(ROOT / "docs/make_reference.py"))["reference"]()
    assert (ROOT / "docs/reference.md").read_text(encoding="utf-8") == generated, "run python docs/make_reference.py"
