"""Which figure decides what is best."""

from collections.abc import Collection
from dataclasses import dataclass

from crowdspec.base.errors import InputError, did_you_mean

_MORE_IS_BETTER = (
    *("savings", "profit", "revenue", "driver_surplus", "crowd_share", "tasks_by_crowd", "drivers_used"),
    *("pay_per_detour_hour", "on_time_share", "lowest_hourly_pay"),
)
_LESS_IS_BETTER = (
    *("platform_cost", "social_cost", "crowd_pay", "outsourcing_cost", "top_up", "delay_cost", "penalty"),
    *("detour_hours", "delivery_time_mean", "delivery_time_p90", "pay_gini", "tasks_cancelled"),
)


@dataclass(frozen=True)
class Rank:
    figure: str = "platform_cost"
    is_highest: bool = False

    @classmethod
    def of(cls, text: str) -> "Rank":
        """A figure's name, after `max:` or `min:` if the usual direction is not wanted or not known."""
        direction, _, name = str(text).rpartition(":")
        if direction not in ("max", "min") and (direction or name not in (*_MORE_IS_BETTER, *_LESS_IS_BETTER)):
            hint = did_you_mean(name, [*_LESS_IS_BETTER, *_MORE_IS_BETTER])
            raise InputError.at(
                "--rank", f"{text!r} is not a known figure. {hint} For another, write max:NAME or min:NAME."
            )
        return cls(name, direction == "max" if direction else name in _MORE_IS_BETTER)

    def check_among(self, figures: Collection[str]) -> None:
        if self.figure not in figures:
            message = f"these runs have no figure {self.figure!r}. {did_you_mean(self.figure, figures)}"
            raise InputError.at("--rank", message)

    def loss(self, value: float | None) -> float:
        """Lower is better, and an unknown value is worst."""
        return float("inf") if value is None or value != value else -value if self.is_highest else value

    def __str__(self) -> str:
        return f"{'max' if self.is_highest else 'min'}:{self.figure}"
