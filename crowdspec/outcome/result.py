"""The result of a solve, in the one shape that every mechanism shares."""

from __future__ import annotations

import contextlib
import dataclasses
import gc
import json
import os
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdspec.base.errors import InputError, Problem
from crowdspec.base.files import Files
from crowdspec.base.terminal import as_text
from crowdspec.base.writing import write_files
from crowdspec.market.market import Market
from crowdspec.outcome.allocation import Allocation, Claim, Objective
from crowdspec.outcome.geojson import ROUTES_FILE, routes_geojson
from crowdspec.outcome.rows import as_json, assignment_rows, own_columns, unassigned_rows
from crowdspec.outcome.scene import Scene, saved_scene, scene_of
from crowdspec.outcome.summary import summarise
from crowdspec.outcome.tables import csv_tables, dataset, frames
from crowdspec.outcome.text import print_outcome
from crowdspec.report.page import Page, Provenance

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

RESULT_VERSION = 1


class Outcome:
    """Who carries what for how much. `print` shows the summary that the command does."""

    def __init__(self, head: dict[str, Any], rows: Callable[[], dict[str, Any]], inputs: Iterable[Path] = ()) -> None:
        # Rows are made on demand, since a million of them take far longer than the solve.
        self._head, self._make_rows, self._inputs = head, rows, list(inputs)
        self._seconds: list[float | None] = []
        """Of each round of a day. They stay out of the JSON, so that runs repeat."""
        self._scene: Callable[[], Scene] | None = None
        self._provenance: Provenance | None = None

    @property
    def name(self) -> str | None:
        """The spec's title, if it has one."""
        return self._head.get("name")

    @property
    def mechanism(self) -> str:
        """The mechanism's `kind`."""
        return str(self._head["mechanism"])

    @property
    def status(self) -> str:
        """`optimal` only when proved, else `feasible`."""
        return str(self._head["status"])

    @property
    def objective(self) -> Objective:
        """What was optimised, with its `name`, `value`, `bound` and `gap`."""
        return Objective(*(self._head["objective"][key] for key in ("name", "value", "bound")))

    @property
    def summary(self) -> dict[str, float]:
        """Expected values, where acceptance is uncertain."""
        return dict(self._head["summary"])

    @property
    def guarantees(self) -> list[str]:
        """The properties that the mechanism guarantees for this result."""
        return [claim["name"] for claim in self._head.get("guarantees", []) if claim["claimed"]]

    @property
    def details(self) -> dict[str, Any]:
        """The mechanism's own figures, which its page of the manual lists."""
        details = dict(self._head.get("details", {}))
        if self._seconds:
            details["rounds"] = [
                row | {"seconds": each} for row, each in zip(details["rounds"], self._seconds, strict=True)
            ]
        return details

    @property
    def warnings(self) -> list[str]:
        """What the solve warned of, each with its place in the input."""
        return list(self._head.get("warnings", []))

    @property
    def assignments(self) -> pd.DataFrame:
        """A row for each bundle."""
        return frames(self._rows)["assignments"]

    @property
    def unassigned(self) -> pd.DataFrame:
        """A row for each task left to the courier, with the reason."""
        return frames(self._rows)["unassigned"]

    @property
    def stops(self) -> pd.DataFrame:
        """A row for each stop of each route."""
        return frames(self._rows)["stops"]

    def to_xarray(self) -> xr.Dataset:
        """Figures over the dimensions `assignment` and `task`, with the summary as scalars."""
        return dataset(self.to_dict())

    def to_dict(self, *, brief: bool = False) -> dict[str, Any]:
        """The JSON document. `brief` leaves out `assignments`, `unassigned` and `attributes`."""
        return dict(self._head) if brief else self._head | self._rows

    def to_json(self, *, brief: bool = False) -> str:
        """`to_dict` as text, which is what `--json` prints."""
        return json.dumps(self.to_dict(brief=brief), allow_nan=False)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, routes.geojson and the CSV tables into a folder."""
        with _collector_paused():
            texts = {"result.json": self.to_json() + "\n", **csv_tables(self.to_dict() | {"details": self.details})}
            texts[ROUTES_FILE] = routes_geojson(self.to_dict())
        write_files({Path(folder, name): text for name, text in texts.items()}, self._inputs)

    def report(self, path: str | os.PathLike[str], *, tiles: bool | str = False) -> None:
        """Write a report that can be explored, as one HTML file that works offline.

        `tiles` lays streets under the map: True for OpenStreetMap's, or an address with {z}, {x} and {y}. That server
        then learns where the customers are.
        """
        from crowdspec.outcome.route_map import tile_address

        self._page(tile_address(tiles)).write(Path(path), self._inputs)

    def _repr_html_(self) -> str:
        return self._page().brief()

    def _page(self, tiles: str | None = None) -> Page:
        from crowdspec.outcome.page import outcome_page

        scene = self._scene() if self._scene else saved_scene(self._rows)
        return outcome_page(self._head, scene, self._provenance, tiles)

    @cached_property
    def _rows(self) -> dict[str, Any]:
        with _collector_paused():
            return self._make_rows()

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_document, (self.to_dict(),)

    def __str__(self) -> str:
        return as_text(lambda console: print_outcome(self.to_dict(), console), 120)

    def __repr__(self) -> str:
        return f"Outcome({self.mechanism}, {self.status}, {self.objective.name}={self.objective.value:g})"


def outcome_of(
    market: Market,
    allocation: Allocation,
    *,
    mechanism: str,
    name: str | None,
    claims: list[Claim],
    warnings: list[Problem],
    basis: dict[str, Any],
    provenance: Provenance,
) -> Outcome:
    objective = allocation.objective
    if allocation.no_guarantee:
        claims = [Claim(claim.name, False, allocation.no_guarantee) if claim.claimed else claim for claim in claims]
    summary = summarise(
        market, allocation.bundles, allocation.pay, allocation.accepted, allocation.outsource_cost, allocation.summary
    )
    head = {
        "version": RESULT_VERSION,
        "name": name,
        "mechanism": mechanism,
        "status": allocation.status,
        "objective": dataclasses.asdict(objective) | {"gap": objective.gap},
        "summary": summary,
        "basis": basis,
        "guarantees": [{"name": claim.name, "claimed": claim.claimed, "reason": claim.reason} for claim in claims],
        "details": allocation.details,
        "warnings": [str(warning) for warning in warnings],
    }

    def rows() -> dict[str, Any]:
        tables = {"assignments": assignment_rows(market, allocation), "unassigned": unassigned_rows(market, allocation)}
        return tables | ({"attributes": echoed} if (echoed := own_columns(market)) else {})

    outcome = Outcome(as_json(head), rows, market.files.inputs)
    outcome._scene, outcome._provenance = lambda: scene_of(market, allocation), provenance
    return outcome


def read_result(path: str | os.PathLike[str]) -> Outcome:
    """Open a saved result.json, or the folder that holds it."""
    file = Path(path, "result.json") if Path(path).is_dir() else Path(path)
    try:
        document = json.loads(Files(file.parent).read(file.name, most=2**33))
        version = document["version"]
        outcome = _from_document(document)
        repr(outcome)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError.at(
            str(file), "is not a crowdspec result. Name a file written by `solve --json` or `--out`."
        ) from None
    if version != RESULT_VERSION:
        raise InputError.at(
            str(file), f"has result version {version}, which this crowdspec cannot read. Upgrade crowdspec."
        )
    return outcome


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Rows form no cycles, and searching millions of them for some takes as long as making them."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def _from_document(document: dict[str, Any]) -> Outcome:
    head = dict(document)
    rows = {name: head.pop(name, []) for name in ("assignments", "unassigned")}
    rows |= {"attributes": head.pop("attributes")} if "attributes" in head else {}
    return Outcome(head, lambda: rows)
