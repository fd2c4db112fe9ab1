"""Gathers the locations of every table into one list of distinct places."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.errors import Problems
from crowdspec.market.sources import SUFFIXES
from crowdspec.tables.table import Table
from crowdspec.travel.base import LocationStyle, Places
from crowdspec.travel.coordinates import Euclidean, Haversine

# A point is taken for swapped when it lies this far from the middle of the market, and would lie this near if swapped.
_FAR_KM = 300.0
_NEAR_SHARE = 0.2
# A place is outlying when it is this many times as far from the middle as most are. Bare coordinates have no scale to
# set a least distance by, so they need the square of the ratio, and enough places to judge from.
_OUTLYING_RATIO, _OUTLYING_KM, _ENOUGH_PLACES = 8.0, 60.0, 6


@dataclass(eq=False)
class LocationColumn:
    table: Table
    column: str
    values: NDArray[Any]
    present: Bools
    places: Ints
    """Filled in by `Locations.number`; -1 where the cell is empty."""


@dataclass
class Locations:
    style: LocationStyle
    problems: Problems
    columns: list[LocationColumn] = field(default_factory=list)

    def read(self, table: Table, key: str, *, required: bool = False) -> LocationColumn:
        names = [key + suffix for suffix in SUFFIXES[self.style]]
        values: NDArray[Any]
        if self.style == "name":
            values = table.text(key, required=required)
            present = values != ""
        else:
            on_globe = self.style == "latlon"
            values = np.column_stack([table.numbers(name, required=required, coordinate=on_globe) for name in names])
            present = ~np.isnan(values).any(axis=1)
            if not required:
                _check_halves(table, names, values)
            if on_globe:
                present &= _check_range(table, names, values)
        column = LocationColumn(table, names[0], values, present, np.full(len(table), -1, np.int32))
        self.columns.append(column)
        return column

    def number(self) -> Places:
        """The distinct places, with each column's `places` pointing into them."""
        values = np.concatenate([column.values[column.present] for column in self.columns])
        inverse: Ints
        if self.style == "name":
            index: dict[str, int] = {}
            inverse = np.fromiter((index.setdefault(name, len(index)) for name in values.tolist()), np.int32)
            distinct = np.array(list(index), object)
        else:
            points, inverse = np.unique(values[:, 0] + 1j * values[:, 1], return_inverse=True)
            distinct = np.column_stack([points.real, points.imag])
        if self.style == "latlon" and len(values):
            self._check_swaps(np.quantile(values, 0.5, axis=0, method="lower"))
        ends = np.cumsum([column.present.sum() for column in self.columns])
        for column, places in zip(self.columns, np.split(inverse, ends[:-1]), strict=True):
            column.places[column.present] = places
        if self.style != "name" and len(distinct) > 2 and not self.problems.errors:
            self._warn_of_outliers(distinct)
        return Places(self.style, distinct)

    def named_at(self, place: int) -> str:
        column = next(column for column in self.columns if (column.places == place).any())
        return column.table.where(int(np.argmax(column.places == place)), column.column)

    def _warn_of_outliers(self, places: Floats) -> None:
        """Each distinct place counts once, so that many failed geocodes cannot pass for the middle of the market."""
        on_globe, middle = self.style == "latlon", np.quantile(places, 0.5, axis=0, method="lower")
        measure = Haversine.measure if on_globe else Euclidean.measure
        away = measure(places, middle)
        usual = np.quantile(away, 0.75, method="lower")
        far = max(_OUTLYING_KM, _OUTLYING_RATIO * usual) if on_globe else _OUTLYING_RATIO**2 * usual
        is_far = np.append(away > far, False)
        for column in self.columns if is_far.any() and (on_globe or len(places) >= _ENOUGH_PLACES) else ():

            def message(row: int, column: LocationColumn = column) -> str:
                point = column.values[row]
                flipped = [
                    axis for axis in (0, 1) if measure(np.where(np.arange(2) == axis, -point, point), middle) < far
                ]
                cause = "Check it"
                if np.abs(point).max() < 0.1:
                    cause = "A failed geocode is often written so. Correct it"
                elif flipped:
                    axes = ("latitude", "longitude") if on_globe else ("x", "y")
                    cause = f"Its {axes[flipped[0]]} seems to have the wrong sign. Correct it"
                return (
                    f"({point[0]:.10g}, {point[1]:.10g}) is {away[column.places[row]]:,.0f}{' km' * on_globe} from "
                    f"the other places. {cause}, or leave the row out."
                )

            column.table.warn(np.flatnonzero(is_far[column.places]), column.column, message)

    def _check_swaps(self, middle: Floats) -> None:
        """Catch swapped latitude and longitude: a point far from the others, which the swap would bring near."""
        for column in self.columns:
            away = Haversine.measure(column.values, middle)
            away_swapped = Haversine.measure(column.values[:, ::-1], middle)
            swapped = column.present & (away > _FAR_KM) & (away_swapped < np.minimum(_FAR_KM, _NEAR_SHARE * away))

            def message(row: int, column: LocationColumn = column, away: Floats = away) -> str:
                lat, lon = column.values[row]
                return (
                    f"latitude {lat:.10g}, longitude {lon:.10g} is {away[row]:,.0f} km from the other places, and "
                    "among them the other way round. Swap latitude and longitude, here or in the others."
                )

            column.table.error(np.flatnonzero(swapped), column.column, message)


def _check_halves(table: Table, names: list[str], values: Floats) -> None:
    for axis, name in enumerate(names):
        rows = np.flatnonzero(np.isnan(values[:, axis]) & ~np.isnan(values[:, 1 - axis]))
        if len(rows) and not table.has(name):
            table.text(name, required=True)  # which tells how to name the column
        elif len(rows):
            message = f"is empty, though {names[1 - axis]} is given. Give both, or neither."
            table.error(rows[table.text(name)[rows] == ""], name, lambda _, message=message: message)  # type: ignore[misc]


def _check_range(table: Table, names: list[str], values: Floats) -> Bools:
    lat, lon = values.T
    bad_lat, bad_lon = np.abs(lat) > 90, np.abs(lon) > 180

    def latitude_message(row: int) -> str:
        swapped = abs(lon[row]) <= 90 and abs(lat[row]) <= 180
        remedy = "Latitude and longitude look swapped; swap them." if swapped else "Give degrees, from -90 to 90."
        return f"{lat[row]:.10g} is not a latitude. {remedy}"

    table.error(np.flatnonzero(bad_lat), names[0], latitude_message)
    table.error(
        np.flatnonzero(bad_lon), names[1], lambda row: f"{lon[row]:.10g} is not a longitude. Give -180 to 180 degrees."
    )
    return ~(bad_lat | bad_lon)
