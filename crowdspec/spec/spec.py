"""A spec as written, and a spec checked and ready to solve."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdspec.base.docs import documented
from crowdspec.base.errors import InputError, Problem, Problems, did_you_mean, listed
from crowdspec.base.files import Files, read_again
from crowdspec.base.limits import SPEC_BYTES
from crowdspec.registry import Registry
from crowdspec.spec.messages import KeyPath, dotted, shown, validated
from crowdspec.spec.overrides import merged, with_settings
from crowdspec.spec.parsing import parse_spec, plain
from crowdspec.spec.paths import named_files
from crowdspec.spec.sections import DEFAULT_KINDS, Document
from crowdspec.tables.text import decode

if TYPE_CHECKING:
    from crowdspec.acceptance.base import Acceptance
    from crowdspec.design.mechanism import Mechanism
    from crowdspec.design.rule import Rule
    from crowdspec.routing.problem import RouteOracle
    from crowdspec.travel.base import TravelOracle

SpecLike = str | os.PathLike[str] | Mapping[str, Any]


@documented
@dataclass(frozen=True, eq=False)
class Spec:
    """A checked spec, from `crowdspec.load`. Its tables are read each time it is solved."""

    document: Document
    """The sections that no plugin changes, such as `seed`, `bundles` and `solver`."""
    travel: TravelOracle
    """The checked `[travel]` section."""
    routing: RouteOracle
    """The checked `[routing]` section."""
    acceptance: Acceptance
    """The checked `[acceptance]` section."""
    mechanism: Mechanism
    """The checked `[mechanism]` section."""
    data: dict[str, Any]
    """The spec as plain data, with its scenario and settings applied."""
    draft: Draft
    """The spec as written. Its class is internal, and may change."""
    scenario: str | None
    """The name of the scenario that was applied, if any."""
    settings: dict[str, Any]
    """The dotted keys that were set on top of it."""
    rules: tuple[Rule, ...] = ()
    """The checked `[[rules]]`."""

    def where(self, key: str) -> str:
        """The place of a dotted key, for messages."""
        return f"{self.draft.label}: {key}"

    def changed(self, settings: Mapping[str, Any]) -> Spec:
        """This spec with some dotted keys set."""
        return self.draft.resolve(self.scenario, {**self.settings, **settings})

    def __repr__(self) -> str:
        return f"Spec({self.draft.label!r}, mechanism={self.mechanism.kind!r})"


def files_of(spec: Spec) -> Iterator[tuple[KeyPath, str]]:
    """The key and the name of each file that the spec is known to name."""
    yield from named_files(spec.document)
    for section in (*DEFAULT_KINDS, "rules"):
        yield from named_files(getattr(spec, section), (section,))


def keyed(problem: Problem, spec: Spec) -> Problem:
    """A problem in a file, with the key that names the file."""
    for path, name in files_of(spec):
        if problem.where == name or problem.where.startswith((f"{name},", f"{name}:")):
            return replace(problem, key=dotted(path))
    return problem


@dataclass(eq=False)
class Draft:
    """A spec as written, before a scenario is chosen. It pickles with every file that has been read for it."""

    data: dict[str, Any]
    label: str
    files: Files
    plugins: tuple[object, ...] = ()
    warnings: list[Problem] = field(default_factory=list)
    gone: tuple[Problem, ...] = ()
    """A warning for each file that was read once, and is no longer there."""

    @classmethod
    def read(cls, source: SpecLike, plugins: Iterable[object] = (), *, files: bool = True) -> Draft:
        """Without `files`, the spec may name none."""
        if isinstance(source, Mapping):
            return cls(plain(dict(source), "spec"), "spec", Files(Path.cwd(), allowed=files), tuple(plugins))
        # A request's JSON may be a bare string, but never a Path, which only the program can have made.
        if not isinstance(source, os.PathLike) and not (files and isinstance(source, str)):
            remedy = "Give a path, or a dict" if files else "No path may be given as text here. Give an object"
            raise InputError.at("spec", f"{shown(source)} is not a spec. {remedy} with `agents` and `mechanism`.")
        path = Path(source)
        if os.path.isdir(path):
            raise InputError.at(str(path), f"is a folder. Name the spec in it, such as {path / 'spec.toml'}.")
        folder = path.absolute().parent
        content = Files(folder).read(path.name, most=SPEC_BYTES)
        return cls.parse(content, str(path), Files(folder, named=[path.name], allowed=files), plugins)

    @classmethod
    def parse(cls, content: bytes, label: str, files: Files, plugins: Iterable[object] = ()) -> Draft:
        problems = Problems()
        text = decode(content, label=label, problems=problems)
        problems.raise_if_any()
        data = plain(parse_spec(text, label), label)
        if files.allowed:
            files.named += [text for text in _texts(data) if os.path.isfile(files.path(text))]
        return cls(data, label, files, tuple(plugins), problems.warnings)

    def refresh(self) -> None:
        """See the files as they are now. One solve, audit or experiment then keeps to those contents."""
        gone = read_again(self.files, list(self.files.contents))
        message = "is no longer there, so it is used as it was last read. Restore it, or load the spec again."
        self.gone = tuple(Problem(name, message) for name in gone)

    @cached_property
    def registry(self) -> Registry:
        return Registry(self.plugins)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "registry"}

    @property
    def scenarios(self) -> dict[str, dict[str, Any]]:
        written = self.data.get("scenarios")
        return {k: v for k, v in written.items() if isinstance(v, dict)} if isinstance(written, dict) else {}

    def resolve(self, scenario: str | None = None, settings: Mapping[str, Any] | None = None) -> Spec:
        """Apply a scenario and then the settings, and report every problem of the spec at once."""
        if scenario is not None and scenario not in self.scenarios:
            raise InputError.at(self.label, f"has no scenario {scenario!r}. {did_you_mean(scenario, self.scenarios)}")
        settings = {key: plain(value, f"--set {key}") for key, value in (settings or {}).items()}
        problems = Problems()
        data = with_settings(self._under(scenario), settings)
        document, components = self._check(data, scenario, settings, problems)
        if "mechanism" not in data:
            kinds = listed(self.registry.kinds("mechanism"), 20)
            choose = f", or pick a scenario with --scenario: {listed(self.scenarios)}" if self.scenarios else ""
            problems.error(f"{self.label}: mechanism", f"is missing. Add [mechanism] with a kind ({kinds}){choose}.")
        for other, changes in self.scenarios.items():
            # A slip in a scenario should not wait for the day on which it is run.
            if other != scenario:
                found = Problems()
                self._check(self._under(other), other, {}, found, sections=changes)
                problems.errors += [p for p in found.errors if p.where.startswith(f"{self.label}: scenarios.{other}.")]
        problems.raise_if_any()
        assert document is not None
        spec = Spec(document, **components, data=data, draft=self, scenario=scenario, settings=settings)
        for path, name in () if self.files.allowed else files_of(spec):
            try:
                self.files.path(name, where=spec.where(dotted(path)))
            except InputError as error:
                problems.absorb(error)
        problems.raise_if_any()
        return spec

    def _under(self, scenario: str | None) -> dict[str, Any]:
        return self.data if scenario is None else merged(self.data, self.scenarios[scenario])

    def _check(
        self,
        data: dict[str, Any],
        scenario: str | None,
        settings: Mapping[str, Any],
        problems: Problems,
        sections: Iterable[str] = (*DEFAULT_KINDS, "rules"),
    ) -> tuple[Document | None, dict[str, Any]]:
        def place(path: KeyPath) -> str:
            key = dotted(path)
            if any(f"{key}.".startswith(f"{setting}.") or setting.startswith(f"{key}.") for setting in settings):
                return f"{self.label}: {key} (from --set)"
            if scenario is not None and _has(self.scenarios[scenario], path):
                return f"{self.label}: scenarios.{scenario}.{key}"
            return f"{self.label}: {key}"

        def component(role: str, section: dict[str, Any], path: KeyPath) -> Any:
            kind, kinds = section.get("kind", DEFAULT_KINDS.get(role)), self.registry.kinds(role)
            if isinstance(kind, str) and kind in kinds:
                return validated(kinds[kind], section, path, place, problems)
            hint = did_you_mean(str(kind or ""), kinds) if kinds else f"Install a plugin that has such a {role}."
            faults = "".join(f" Note that {fault}" for fault in self.registry.faults)
            missing = f"is missing. Choose from {listed(kinds, 20)}." if kinds else f"is missing. {hint}"
            problems.error(
                place((*path, "kind")), missing if kind is None else f"unknown kind {shown(kind)}. {hint}{faults}"
            )
            return None

        document = validated(Document, data, (), place, problems)
        components = {}
        for role in [role for role in DEFAULT_KINDS if role in sections]:
            if isinstance(section := data.get(role, {}), dict) and (role != "mechanism" or role in data):
                components[role] = component(role, section, (role,))
        if "rules" in sections and isinstance(rules := data.get("rules"), list):
            written = [(rule, ("rules", at)) for at, rule in enumerate(rules) if isinstance(rule, dict)]
            components["rules"] = tuple(component("rule", *each) for each in written)
        return document, components


def _texts(data: dict[str, Any]) -> Iterator[str]:
    """Every setting that could name a file."""
    for key, value in data.items():
        if isinstance(value, dict):
            yield from _texts(value)
        elif isinstance(value, str) and key not in ("name", "kind") and "\0" not in value:
            yield value


def _has(data: Any, path: KeyPath) -> bool:
    """Whether a scenario is what put `path` there."""
    for step in path:
        if not isinstance(data, dict) or "kind" in data:
            return True
        if step not in data:
            return False
        data = data[step]
    return True
