"""What a mechanism tells the engine about bundles, and what the engine hands back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from crowdspec.base.arrays import Bools, Floats, Texts
from crowdspec.market.bundles import Bundles
from crowdspec.market.linear import Envelope, Rate
from crowdspec.market.market import Market
from crowdspec.market.prices import ShadowPrices
from crowdspec.market.side_model import Measure


class Valuation(ABC):
    """What each bundle is worth to the platform. Only `worth` must be written; `envelope` makes large markets possible.

    A bundle always goes by its driver's own best route. The methods are called from several threads.
    """

    anonymous: bool = False
    """Whether each driver stands for a crowd, and so may be given any number of bundles."""
    follows_cost: bool = True
    """Whether a route that the driver likes less is never worth more. If not, pricing checks every route."""
    pay_may_rise: bool = False
    """Whether `pay` is the least that is accepted, and any more just lowers the worth by as much."""
    least_pay_price: float = 0.0
    """The lowest `pay_price` at which `envelope` holds."""

    def __init__(self, market: Market) -> None:
        self.market = market
        """The market whose bundles are valued."""

    @abstractmethod
    def worth(self, bundles: Bundles) -> Floats:
        """What each bundle adds to the objective, or minus infinity for one that must not be chosen."""

    def envelope(self, pay_price: Rate) -> Envelope | None:
        """An upper bound on the worth. With None, every bundle is listed.

        Under a limit on pay, each unit of pay also costs `pay_price`. While that is at least 0, ignoring it is valid.
        """
        return None

    def allowed(self, trip: int) -> Bools | None:
        """For each task, whether it may be carried on this trip. With None, all may."""
        return None

    def pay(self, bundles: Bundles) -> Floats | None:
        """What each bundle is offered, where that is set before the choice. A constraint on pay needs it."""
        return None

    def pay_range(self, bundles: Bundles) -> tuple[Floats, Floats] | None:
        """The least and the most that each bundle could be offered, if a constraint on pay may move it from `pay`."""
        return None

    def worth_at(self, bundles: Bundles, pay: Floats) -> Floats:
        """The worth at any pay within `pay_range`. It is never above `worth`."""
        raise NotImplementedError("a valuation that has a pay_range needs worth_at")

    def columns(self, bundles: Bundles) -> tuple[Bundles, Floats, Floats | None]:
        """The choices that these bundles give the engine, with their worth and pay. A bundle may give several."""
        return bundles, self.worth(bundles), self.pay(bundles) if self.market.sides.uses(Measure.PAY) else None

    def revalued(self, bundles: Bundles, pay: Floats | None) -> tuple[Floats, Floats | None]:
        """The worth and pay of choices from `columns`, once their routes have changed."""
        return self.worth(bundles), None if pay is None else self.pay(bundles)


@dataclass(frozen=True, eq=False)
class Selection:
    """The bundles that the engine chose, and how good they are known to be."""

    bundles: Bundles
    """The chosen bundles, by driver. Each one's tasks are in the order of their rows."""
    worth: Floats
    """What each is worth."""
    pay: Floats | None
    """What each is offered, if the valuation says."""
    value: float
    """The objective: the total worth, less any penalties, unless a rule has changed it."""
    bound: float
    """No choice is worth more. It is infinite where nothing is known."""
    proved: bool
    """Whether the value meets the bound."""
    reasons: Texts
    """For each task, the `Reason` to give if it is in no chosen bundle."""
    listed: int | None
    """How many bundles the market has, or None if they were not all listed."""
    shadow_prices: Callable[[], ShadowPrices | None] = lambda: None
    """Finds them, if the linear relaxation can be solved. The result gets them without being asked."""
    hook_changes_objective: bool = False
    """Whether `value` is that of a plugin's `crowdspec_extend_model`."""
