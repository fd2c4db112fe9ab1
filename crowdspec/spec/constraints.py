"""A spec's `[[constraints]]`, as written."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, field_validator, model_validator

from crowdspec.base.docs import documented
from crowdspec.base.errors import did_you_mean
from crowdspec.base.limits import LARGEST_NUMBER, TOLERANCE
from crowdspec.base.options import NonNegative, Options
from crowdspec.spec.messages import shown

MEASURES = ("pay", "tasks", "drivers", "detour_time", "detour_distance")
_COLUMN = r"(tasks|drivers)\..+"


class Percentage(float):
    """A limit that was written as `"80%"`. Its value is 80."""


def _limit(value: Any) -> float:
    if isinstance(value, str) and value.rstrip().endswith("%"):
        try:
            value = Percentage(value.rstrip()[:-1])
        except ValueError:
            value = str(value)
    if isinstance(value, Percentage) and not 0 <= value <= 100:
        raise ValueError(f"'{value:g}%' is out of range. Give a percentage from 0 to 100")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f'{shown(value)} does not fit. Give a number, or a percentage such as "80%"')
    if abs(value) > LARGEST_NUMBER or math.isnan(value):
        raise ValueError(f"{shown(value)} is out of range. Give a number within ±1e12, or leave the limit out")
    return value if isinstance(value, Percentage) else float(value)


def _written(limit: float) -> float | str:
    return f"{limit:.12g}%" if isinstance(limit, Percentage) else limit


Limit = Annotated[
    float,
    PlainValidator(_limit),
    PlainSerializer(_written),
    WithJsonSchema({"anyOf": [{"type": "number"}, {"type": "string", "pattern": "%$"}]}),
]


@documented
class Constraint(Options):
    """A limit on a sum over the chosen assignments, as offered and not weighted by acceptance."""

    measure: str = Field(json_schema_extra={"pattern": f"^({'|'.join(MEASURES)}|{_COLUMN})$"})
    """What is summed: `pay`, `tasks`, `drivers`, `detour_time` or `detour_distance`; or a column of numbers, as
    `tasks.NAME` over the tasks carried or `drivers.NAME` over the drivers who work."""
    at_most: Limit | None = None
    """The greatest sum allowed, or a percentage such as `"80%"` of all that the limit counts."""
    at_least: Limit | None = None
    """The least sum allowed, or a percentage."""
    drivers: dict[str, str | bool | float] = Field(default_factory=dict)
    """Counts only the drivers whose columns have all of these values."""
    tasks: dict[str, str | bool | float] = Field(default_factory=dict)
    """Counts only the tasks whose columns have all of these values."""
    per: str | None = Field(None, json_schema_extra={"pattern": f"^{_COLUMN}$"})
    """One limit for each value of a column, such as `tasks.zone` or `drivers.id`."""
    penalty: NonNegative | None = None
    """Makes the limit soft: each unit by which it is missed costs this much."""

    @field_validator("measure")
    @classmethod
    def _is_a_measure(cls, measure: str) -> str:
        if measure not in MEASURES and not _is_column(measure):
            hint = did_you_mean(measure, MEASURES)
            raise ValueError(f"{shown(measure)} is not a choice. {hint} A column is written tasks.NAME or drivers.NAME")
        return measure

    @field_validator("per")
    @classmethod
    def _is_a_column(cls, per: str | None) -> str | None:
        if per is not None and not _is_column(per):
            raise ValueError(f'{shown(per)} does not say whose column it is. Write "tasks.{per}" or "drivers.{per}"')
        return per

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.at_most is None and self.at_least is None:
            raise ValueError(f"the constraint on {self.measure} limits nothing. Give at_most, at_least or both")
        table = self.measure.partition(".")[0]
        if table != "tasks" and (self.tasks or (self.per or "").startswith("tasks.")):
            raise ValueError(
                f"{self.measure} belongs to a whole bundle, and cannot be split among its tasks. "
                "Filter or group by a column of the drivers, or measure tasks"
            )
        if table not in ("tasks", "drivers") and Percentage in (type(self.at_least), type(self.at_most)):
            raise ValueError(f"{self.measure} has no total to take a percentage of. Give a number")
        return self

    @property
    def columns(self) -> set[str]:
        """The columns that it reads, such as `drivers.class`."""
        filters = {f"{table}.{name}" for table in ("tasks", "drivers") for name in getattr(self, table)}
        return filters | {name for name in (self.measure, self.per) if name and _is_column(name)}

    def allows(self, total: float) -> bool:
        """Whether this sum keeps the limits, where they are numbers."""
        too_high = self.at_most is not None and total > self.at_most + TOLERANCE
        return not too_high and (self.at_least is None or total >= self.at_least - TOLERANCE)

    def __str__(self) -> str:
        limits = {"at least": self.at_least, "at most": self.at_most}
        words = " and ".join(
            f"{word} {limit:.12g}{'%' * isinstance(limit, Percentage)}"
            for word, limit in limits.items()
            if limit is not None
        )
        for table in ("tasks", "drivers"):
            among = ", ".join(f"{column} = {value}" for column, value in getattr(self, table).items())
            words += f" for {table} with {among}" if among else ""
        return f"{self.measure} {words}" + (f" per {self.per}" if self.per else "")


def _is_column(name: str) -> bool:
    table, _, column = name.partition(".")
    return table in ("tasks", "drivers") and bool(column)
