"""The sections of a spec that no plugin changes."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field

from crowdspec.base.docs import documented
from crowdspec.base.options import Count, NonNegative, Options
from crowdspec.run import SolverOptions
from crowdspec.spec.constraints import Constraint
from crowdspec.spec.operations import Day, PayRules, Service
from crowdspec.tables.spec import TableFile

TableSource = Annotated[
    str | list[dict[str, Any]] | TableFile,
    "An option that is a table: a file name, inline rows, or a file with options. `Market.read_table` reads it.",
]


@documented
class Source(Options):
    """A benchmark file that supplies the agents."""

    file: str
    """The file, or for `grubhub` the instance's folder."""
    format: str
    """`solomon`, `vrplib`, `lilim`, `grubhub`, or a plugin's format."""
    drop: list[str] = Field(default_factory=list)
    """Fields of the file to leave out."""


@documented
class Agents(Options):
    """Who and where. Each table is a file name, an inline array of tables, or a file with options."""

    tasks: TableSource | None = None
    """The parcels."""
    drivers: TableSource | None = None
    """The people who might carry them."""
    depots: TableSource | None = None
    """Where tasks with no `pickup` are collected."""
    trips: TableSource | None = None
    """Drivers' alternative baseline trips."""
    bids: TableSource | None = None
    """What drivers ask for bundles, in an auction."""
    windows: list[str] = Field(default_factory=list)
    """The names of the delivery windows of a two-sided market."""
    source: Source | None = None
    """A benchmark file to read the tables from. A table given beside it takes the place of the file's."""
    generate: dict[str, Any] | None = None
    """A `style` of `crowdspec generate` and its options, to draw the tables from with the spec's seed. Likewise."""


@documented
class Outsourcing(Options):
    """The courier's fee for tasks with no `outsource_cost`."""

    base: NonNegative = 0.0
    """The fee for each task."""
    per_distance: NonNegative = 0.0
    """The fee for each unit of a task's direct distance."""


@documented
class BundleRules(Options):
    """What one driver may carry. Each rule is unlimited unless given; a driver's own may only tighten it."""

    max_tasks: Count | None = None
    """Tasks in a bundle."""
    capacity: NonNegative | dict[str, NonNegative] | None = None
    """Load on board at any moment; or a table of several measures, such as `{ kg = 20, litres = 90 }`."""
    max_detour_time: NonNegative | None = None
    """Minutes of driving, waiting and service beyond the baseline trip's."""
    max_detour_distance: NonNegative | None = None
    """Distance beyond the baseline trip's."""
    max_drive_time: NonNegative | None = None
    """Minutes on the move."""
    max_pickup_visits: Count | None = None
    """Visits at which tasks are collected. Pickups in a row at one place are one visit."""

    def limit(self, rule: str) -> float:
        """One of these rules, or one measure such as `capacity_kg`, as a number. It is infinite if not given."""
        is_measure = rule.startswith("capacity_") and isinstance(self.capacity, dict)
        limit = self.capacity.get(rule.removeprefix("capacity_")) if is_measure else getattr(self, rule, None)  # type: ignore[union-attr]
        return math.inf if limit is None or isinstance(limit, dict) else float(limit)


@documented
class Document(Options):
    """A crowdspec market."""

    version: Literal[1] = 1
    """The version of the language."""
    name: str | None = None
    """A title for results and reports."""
    currency: Annotated[str, Field(max_length=8)] | None = None
    """A sign or code, such as `€` or `CHF`, to show beside money."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """Every random draw comes from it."""
    travel: dict[str, Any] = Field(default_factory=dict)
    """How long it takes to get from place to place."""
    agents: Agents
    """The tasks, drivers and other tables."""
    outsourcing: Outsourcing | None = None
    """The courier's fee."""
    bundles: BundleRules = BundleRules()
    """What one driver may carry."""
    routing: dict[str, Any] = Field(default_factory=dict)
    """How the feasible bundles and their routes are found."""
    acceptance: dict[str, Any] = Field(default_factory=dict)
    """What pay a driver says yes to."""
    mechanism: dict[str, Any] = Field(default_factory=dict)
    """Who gets what, at what pay."""
    pay: PayRules = PayRules()
    """The least pay for a bundle, and guaranteed earnings."""
    service: Service = Service()
    """A target for delivery times, and the cost of delay."""
    day: Day | None = None
    """The rounds of a whole day. `solve` stays one batch."""
    constraints: list[Constraint] = Field(default_factory=list)
    """Limits on the chosen assignments."""
    rules: list[dict[str, Any]] = Field(default_factory=list)
    """Additions to the model, from plugins. Each is a table with a `kind` and that kind's options."""
    solver: SolverOptions = SolverOptions()
    """The time limit, the gap, the cores and the solver."""
    tune: dict[str, Any] = Field(default_factory=dict)
    """More keys for `compare --tune`, each with `{ low, high }` or an array of choices. An empty array fixes a key."""
    scenarios: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Named variations. A table with `kind` replaces its section, and any other merges into it."""


DEFAULT_KINDS = {"travel": "euclidean", "routing": "search", "acceptance": "threshold", "mechanism": None}
"""The sections that select a component by `kind`, and the one chosen where none is named."""
