"""Shadow prices: the duals of the linear relaxation, without cuts."""

from dataclasses import dataclass, field

from crowdspec.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class ShadowPrices:
    """What the optimum of the linear relaxation would gain from a little more of each thing."""

    tasks: Floats
    """For each task: from another just like it."""
    drivers: Floats
    """For each driver: from another just like it. It is empty where drivers are anonymous."""
    constraints: dict[str, float] = field(default_factory=dict)
    """For each constraint and group, by name: from raising its limit by 1."""
    converged: bool = True
    """False if the relaxation was not solved to its end. The result then shows none."""
