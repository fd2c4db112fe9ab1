"""A spec over a grid of settings and seeds."""

from __future__ import annotations

import contextlib
import functools
import importlib.metadata
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdspec.base.errors import InputError, listed
from crowdspec.base.files import Files, digests
from crowdspec.base.progress import logged
from crowdspec.base.writing import check_target
from crowdspec.experiments.compare import MOST_DAYS
from crowdspec.experiments.comparison_text import SAME_SEEDS
from crowdspec.experiments.fingerprint import fingerprint
from crowdspec.experiments.grid import SweepGrid
from crowdspec.experiments.intervals import means_of
from crowdspec.experiments.journal import CellResult, Journal
from crowdspec.experiments.preflight import Preflight, check_count, digest, starting_point
from crowdspec.experiments.ranking import Rank
from crowdspec.experiments.sweep_files import JOURNAL_FILE, SWEEP_FILES, dataset, save_sweep, storable
from crowdspec.experiments.sweep_text import seeds_change_nothing, verdict
from crowdspec.experiments.trials import Failure, Played, Trial, error_for
from crowdspec.experiments.workers import check_workers, open_workers
from crowdspec.run import Progress
from crowdspec.spec.sections import DEFAULT_KINDS
from crowdspec.spec.spec import Draft, Spec, SpecLike

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    spec: Spec | SpecLike,
    over: Mapping[str, Iterable[Any]],
    *,
    seeds: int = 1,
    days: int = 0,
    out: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[object] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    rank: str = "platform_cost",
) -> xr.Dataset:
    """Solve a spec at every combination of the values in `over`, which maps dotted keys, or `scenario`, to lists.

    Each combination runs with `seeds` seeds, counted up from the spec's. Its figures are the solve's, or with `days`
    the means of that many simulated days. With `out`, the folder gets sweep.nc and sweep.csv, and a sweep that was
    stopped resumes. `workers`, `scheduler` and `rank` are as in `compare`; the attribute `verdict` names the best cell.
    """
    draft, scenario, settings = starting_point(spec, settings, plugins)
    plan = plan_sweep(draft, scenario, settings, over, seeds, days, Rank.of(rank))
    return plan.run(None if out is None else Path(out), workers, scheduler, progress)


@dataclass(frozen=True)
class _Cell:
    trial: Trial
    place: str
    """Its coordinates, as text."""
    sources: dict[str, str]
    """A digest of each thing that its result depends on."""
    refusal: Failure | None = None


@dataclass(frozen=True)
class SweepPlan:
    """Cells whose specs have been checked, with their tables read."""

    draft: Draft
    grid: SweepGrid
    cells: list[_Cell]
    attributes: dict[str, Any]

    def run(
        self, out: Path | None, workers: int | None, scheduler: str | None, progress: Progress | None
    ) -> xr.Dataset:
        check_workers(workers, scheduler)
        progress, inputs = logged(progress), self.draft.files.inputs
        if out is not None:
            _check_folder(out, inputs)
        journal = Journal(out and out / JOURNAL_FILE, inputs)
        findings = [_finding(cell.refusal) if cell.refusal else journal.find(cell.sources) for cell in self.cells]
        edited = _edited_files(findings, self.draft.files)
        findings = [None if names else finding for finding, names in zip(findings, edited, strict=True)]
        waiting = [index for index, finding in enumerate(findings) if finding is None]
        resumed = sum(1 for finding in findings if finding and finding.figures)
        notices = _out_of_date(
            [edited[index] or journal.changes(self.cells[index].place, self.cells[index].sources) for index in waiting]
        )
        if waiting:
            with open_workers(workers, scheduler, progress) as pool:
                done = len(findings) - len(waiting)
                progress(f"Sweeping: {done:,} of {len(findings):,} cells done")
                for number, result in pool.run(self.draft, [self.cells[index].trial for index in waiting]):
                    cell, finding = self.cells[waiting[number]], _finding(result)
                    findings[waiting[number]], done = finding, done + 1
                    if isinstance(result, Played):
                        journal.add(cell.place, cell.sources, finding)
                    progress(f"Sweeping: {done:,} of {len(findings):,} cells done")
        found = [finding for finding in findings if finding]
        if not any(finding.figures for finding in found):
            raise error_for([Failure(finding.reason, finding.status) for finding in found])
        swept = dataset(self.grid, found, self.attributes | {"resumed": resumed})
        notices += [SAME_SEEDS] * seeds_change_nothing(swept)
        warnings = [*notices, *dict.fromkeys(warning for finding in found for warning in finding.warnings)]
        is_random = any(finding.is_random for finding in found)
        swept.attrs |= {"warnings": storable("\n".join(warnings[:50])), "verdict": storable(verdict(swept, is_random))}
        if out is not None:
            progress("Writing the sweep")
            save_sweep(swept, out, inputs)
        return swept


def plan_sweep(
    draft: Draft,
    scenario: str | None,
    settings: dict[str, Any],
    over: Mapping[str, Iterable[Any]],
    seeds: int,
    days: int,
    rank: Rank,
) -> SweepPlan:
    check_count("days", days, 0, MOST_DAYS)
    for key in over.keys() & ({*settings, "scenario"} if scenario is not None else settings.keys()):
        raise InputError.at(f"--over {key}", "is also given one fixed value. Fix it or sweep it, but not both.")
    first_seed = settings.get("seed", draft.scenarios.get(scenario or "", {}).get("seed", draft.data.get("seed", 0)))
    grid = SweepGrid.of(over, seeds, first_seed, draft)
    cells = list(_cells(draft, scenario, settings, grid, days))
    if len(refusals := [cell.refusal for cell in cells if cell.refusal]) == len(cells):
        raise error_for(refusals)
    attributes = {
        "name": str(settings.get("name", draft.data.get("name", ""))),
        "spec": Path(draft.label).name,
        "scenario": scenario or "",
        "settings": json.dumps(settings, default=str),
        "days": days,
        "rank": str(rank),
        "currency": str(draft.data.get("currency", "")),
    }
    return SweepPlan(draft, grid, cells, attributes)


def _cells(draft: Draft, scenario: str | None, fixed: dict[str, Any], grid: SweepGrid, days: int) -> Iterator[_Cell]:
    preflight, code = Preflight(), _plugin_code(draft)
    for point in grid.points():
        chosen = point.get("scenario", scenario)
        settings = fixed | {key: value for key, value in point.items() if key != "scenario"}
        sources, refusal = {}, None
        try:
            spec = draft.resolve(chosen, settings)
            tables = {f"file {name}": value for name, value in preflight.tables_of(spec).items()}
            written = {key: spec.data[key] for key in sorted(spec.data.keys() - {"name", "scenarios", "seed"})}
            sources = {"the spec": digest(written), "the days": str(days), **_plugins_of(spec, code), **tables}
        except Exception as error:
            refusal = Failure.of(error)
        for seed in grid.axes["seed"]:
            trial = Trial(chosen, settings | {"seed": seed}, range(days))
            place = json.dumps(point | {"seed": seed}, sort_keys=True, default=str)
            yield _Cell(trial, place, sources | {"the seed": str(seed)}, refusal)


def _plugin_code(draft: Draft) -> Callable[[str], str]:
    """Gives the fingerprint of a package's plugins. Those that were passed in are examined before any has run."""
    registered = [entry for role in draft.registry.components.values() for entry in role.values()]

    @functools.cache
    def code(package: str) -> str:
        plugins = [plugin for plugin in draft.plugins if _name(plugin) == package]
        for entry in importlib.metadata.entry_points(group="crowdspec"):
            if entry.dist and entry.dist.name == package:
                with contextlib.suppress(Exception, SystemExit):  # the registry tells of it
                    plugins.append(entry.load())
        components = [entry.component for entry in registered if entry.package == package]
        return digest([fingerprint(plugin, components) for plugin in plugins])

    for plugin in draft.plugins:
        code(_name(plugin))
    return code


def _name(plugin: object) -> str:
    return str(getattr(plugin, "__name__", type(plugin).__name__))


def _plugins_of(spec: Spec, code: Callable[[str], str]) -> dict[str, str]:
    """The version of crowdspec, and the version and the code of each plugin that the spec uses."""
    registry = spec.draft.registry
    used = [registry.components[role][getattr(spec, role).kind].package for role in DEFAULT_KINDS]
    used += [registry.components["rule"][rule.kind].package for rule in spec.rules]
    if (source := spec.document.agents.source) and source.format in registry.components["format"]:
        used.append(registry.components["format"][source.format].package)
    packages = sorted({"crowdspec", *used, *(name.partition(" ")[0] for name in registry.model_extenders)})
    versions = {f"the version of {package}": _version(package) for package in packages}
    return versions | {f"plugin {package}": code(package) for package in packages if package != "crowdspec"}


@functools.cache
def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except (importlib.metadata.PackageNotFoundError, ValueError):
        return "not installed"


def _check_folder(out: Path, inputs: list[Path]) -> None:
    if out.suffix.lower() in (".nc", ".csv") and not out.is_dir():
        raise InputError.at(str(out), "looks like a file, and a sweep is written into a folder. Name a folder.")
    for name in SWEEP_FILES:
        check_target(out / name, inputs)


def _edited_files(findings: list[CellResult | None], files: Files) -> list[list[str]]:
    """For each cell, the files that it read and that have changed since."""

    @functools.cache
    def now(name: str) -> str | None:
        try:
            files.read(name)
        except InputError:
            return None
        return digests(files, [name])[name]

    read = [finding.files if finding else {} for finding in findings]
    return [[f"file {name}" for name, then in each.items() if now(name) != then] for each in read]


def _out_of_date(changes_by_cell: list[list[str]]) -> list[str]:
    stale = list(filter(None, changes_by_cell))
    names = listed(dict.fromkeys(name for changes in stale for name in changes))
    return [f"{names} changed since the last run, so {len(stale):,} finished cells were run again."] if stale else []


def _finding(result: Played | Failure) -> CellResult:
    if isinstance(result, Failure):
        return CellResult(result.status, {}, [], [], result.reason)
    figures = (means_of(result.days) if result.days else result.planned) | {"seconds": result.seconds}
    return CellResult(
        result.status, figures, result.guarantees, result.warnings, files=result.files, is_random=result.is_random
    )
