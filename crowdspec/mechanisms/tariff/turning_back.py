"""What it costs a driver to set out for a pickup, and then give it up and go to its own destination."""

import numpy as np

from crowdspec.plugin import Bundles, CoordinateTravel, Floats, Ints, Market

_BISECTIONS = 50
_NARROW = 1e-6


class TurningBack:
    """For bundles of one task. A position is a share of the way from the origin to the pickup."""

    def __init__(self, market: Market, bundles: Bundles) -> None:
        trips, travel = market.trips, market.travel
        self._origin, self._home = trips.origin[bundles.trip], trips.destination[bundles.trip]
        self._pickup = pickup_places(market, bundles)
        self._travel = travel
        self._start = trips.start[bundles.trip]
        self._minutes, self._way = travel.between(self._origin, self._pickup)
        direct_minutes, self._direct = travel.leg(self._origin, self._home)
        onward_minutes, self._onward = travel.leg(self._pickup, self._home)
        self._speed = trips.speed_factor[bundles.trip]
        self._minutes, direct_minutes, onward_minutes = (
            minutes / self._speed for minutes in (self._minutes, direct_minutes, onward_minutes)
        )
        self._per_minute = market.drivers.value_of_time[bundles.driver] / 60
        self._per_distance = market.drivers.cost_per_distance[bundles.driver]
        self._baseline = self._priced(trips.baseline_time[bundles.trip], trips.baseline_distance[bundles.trip])
        with np.errstate(invalid="ignore"):
            ends = (
                self._priced(direct_minutes, self._direct),
                self._priced(self._minutes + onward_minutes, self._way + self._onward),
            )
        # With no road home from where it turns, the driver can still follow the route that was planned.
        planned = market.cost(bundles)
        self._first, self._last = (
            np.where(np.isfinite(end), np.maximum(end - self._baseline, 0.0), planned) for end in ends
        )

    def cost_at(self, moment: Floats) -> Floats:
        """The cost of turning back at this time."""
        position = self._position(moment)
        return self._mean_cost(position, position)

    def mean_cost_after(self, deadline: Floats) -> Floats:
        """The mean of `cost_at` over moments uniform between the deadline and the arrival, which must be later."""
        on_the_road = np.minimum(self._minutes / (self._start + self._minutes - deadline), 1.0)
        moving = self._mean_cost(self._position(deadline), np.ones(len(deadline)))
        return on_the_road * moving + (1 - on_the_road) * self._first

    def _position(self, moment: Floats) -> Floats:
        return np.clip((moment - self._start) / np.maximum(self._minutes, 1e-300), 0.0, 1.0)

    def _priced(self, minutes: Floats, distance: Floats) -> Floats:
        return self._per_minute * minutes + self._per_distance * distance

    def _mean_cost(self, low: Floats, high: Floats) -> Floats:
        travel = self._travel
        # Rounded minutes belong to whole legs, so they say nothing of the points between places.
        if not isinstance(travel, CoordinateTravel) or travel.geometry is None or travel.round_up:
            return self._first + (self._last - self._first) * (low + high) / 2
        if not (self._excess(travel, low, low) < -Market.TOLERANCE).any():
            return np.maximum(self._excess(travel, low, high), 0.0)
        # A trip's `duration` can make the first stretch free. The excess only rises, so find where it passes 0.
        free, dear = low, high
        for _ in range(_BISECTIONS):
            middle = (free + dear) / 2
            is_free = self._excess(travel, middle, middle) < 0
            free, dear = np.where(is_free, middle, free), np.where(is_free, dear, middle)
        share = np.divide(high - free, high - low, out=np.ones(len(low)), where=high > low)
        return share * np.maximum(self._excess(travel, free, high), 0.0)

    def _excess(self, travel: CoordinateTravel, low: Floats, high: Floats) -> Floats:
        """The mean cost over positions between the two, before it is held to 0 or more."""
        if travel.geometry == "manhattan":
            origin = travel.points[self._origin]
            offset, step = origin - travel.points[self._home], travel.points[self._pickup] - origin
            home = _mean_hypot(offset + low[:, None] * step, offset + high[:, None] * step, np.zeros(1)).sum(axis=1)
            home *= travel.circuity
        else:
            # The three distances fix a flat triangle, in which `foot` is the point of the way nearest to home.
            way, direct = self._way, self._direct
            foot = np.clip((way**2 + direct**2 - self._onward**2) / np.maximum(2 * way, 1e-100), -direct, direct)
            home = _mean_hypot(low * way - foot, high * way - foot, direct**2 - foot**2)
        distance = (low + high) / 2 * self._way + np.where(self._home >= 0, home, 0.0)
        return self._priced(distance * travel.minutes_per_distance / self._speed, distance) - self._baseline


def pickup_places(market: Market, bundles: Bundles) -> Ints:
    """Where each bundle of one task is collected."""
    own = market.tasks.pickup[bundles.tasks.values]
    return np.where(own >= 0, own, np.append(market.depots.place, 0)[bundles.depot])


def _mean_hypot(first: Floats, last: Floats, height_squared: Floats) -> Floats:
    """The mean of √(u² + h²) for u uniform between `first` and `last`."""
    height = np.maximum(np.sqrt(height_squared), 1e-100)

    def integral(u: Floats) -> Floats:
        return (u * np.sqrt(u * u + height_squared) + height_squared * np.arcsinh(u / height)) / 2

    at_middle = np.sqrt(((first + last) / 2) ** 2 + height_squared)
    # Over a narrow range the difference of the integrals would be all rounding.
    is_wide = np.abs(last - first) > _NARROW * at_middle
    return np.divide(integral(last) - integral(first), last - first, out=at_middle, where=is_wide)
