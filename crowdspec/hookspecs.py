"""Every hook. A package implements some with `@hookimpl`, in a module named by a `crowdspec` entry point."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    import linopy
    import xarray

    from crowdspec.acceptance.base import Acceptance
    from crowdspec.design.mechanism import Mechanism
    from crowdspec.design.property import Property
    from crowdspec.design.rule import Rule
    from crowdspec.market.market import Market
    from crowdspec.routing.problem import RouteOracle
    from crowdspec.tables.source import FileFormat
    from crowdspec.travel.base import TravelOracle

hookspec = pluggy.HookspecMarker("crowdspec")
hookimpl = pluggy.HookimplMarker("crowdspec")


@hookspec
def crowdspec_mechanisms() -> list[type[Mechanism]]:
    """Classes that `[mechanism] kind` may name."""
    raise NotImplementedError


@hookspec
def crowdspec_acceptance_models() -> list[type[Acceptance]]:
    """Classes that `[acceptance] kind` may name."""
    raise NotImplementedError


@hookspec
def crowdspec_travel_oracles() -> list[type[TravelOracle]]:
    """Classes that `[travel] kind` may name."""
    raise NotImplementedError


@hookspec
def crowdspec_route_oracles() -> list[type[RouteOracle]]:
    """Classes that `[routing] kind` may name."""
    raise NotImplementedError


@hookspec
def crowdspec_file_formats() -> list[type[FileFormat]]:
    """Classes that `[agents.source] format` may name."""
    raise NotImplementedError


@hookspec
def crowdspec_rules() -> list[type[Rule]]:
    """Classes that the `kind` of a `[[rules]]` entry may name."""
    raise NotImplementedError


@hookspec
def crowdspec_properties() -> list[type[Property]]:
    """Classes that test a claim in the audit."""
    raise NotImplementedError


@hookspec
def crowdspec_extend_model(model: linopy.Model, candidates: xarray.Dataset, market: Market) -> None:
    """Add variables and constraints to a set-packing model before it is solved.

    `model.variables["chosen"]` is binary over the dimension `candidate`, and the objective is maximised. `candidates`
    labels that dimension. While any plugin implements this hook, no mechanism takes a shortcut around the model.
    """
