"""The built-in route oracles."""

from typing import ClassVar, Literal

from crowdspec.hookspecs import hookimpl
from crowdspec.routing.problem import RouteOracle, Routes, RoutingProblem
from crowdspec.run import Run


class Search(RouteOracle):
    """An exact, compiled search over partial routes."""

    kind: Literal["search"] = "search"
    allows_shortcuts: ClassVar[bool] = True

    def routes(self, problem: RoutingProblem, run: Run) -> Routes | None:
        from crowdspec.routing.router import as_lane
        from crowdspec.routing.search import every_route

        return every_route(as_lane(problem), run.stop)


class Milp(RouteOracle):
    """One integer program a bundle: model A1 of Li and Zhang. Exact, and only for very small markets."""

    kind: Literal["milp"] = "milp"

    def routes(self, problem: RoutingProblem, run: Run) -> Routes | None:
        from crowdspec.routing.milp import milp_routes

        return milp_routes(problem, run)


@hookimpl
def crowdspec_route_oracles() -> list[type[RouteOracle]]:
    return [Search, Milp]
