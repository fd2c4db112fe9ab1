"""Which of our columns a header in someone else's export stands for.

`spelling_of` is sure, so a table is read by it. `guess_column` is only likely: it drafts specs and words advice.
"""

import re
import unicodedata
from collections.abc import Iterable

from crowdspec.base.errors import nearest
from crowdspec.tables.cells import fold

_AXES = {
    "lat": "lat latitude",
    "lon": "lon lng long longitude",
    "x": "x xcoord easting",
    "y": "y ycoord northing",
}
_AXIS_OF = {word: axis for axis, words in _AXES.items() for word in words.split()}
_FILLERS = frozenset(
    [
        "location",
        "loc",
        "point",
        "position",
        "pos",
        "coord",
        "coords",
        "coordinate",
        "coordinates",
        "geo",
        "gps",
        "latlon",
        "latlng",
        "latlong",
        "deg",
    ]
)
_ENDS = {"origin": "orig start from source home current driver courier rider", "destination": "dest end to target"}
_PLACES = {
    "tasks": {
        "pickup": "pu pick collection restaurant store shop merchant vendor seller sender origin from source start",
        "dropoff": "do drop delivery customer client recipient receiver shipping destination dest to target end",
    },
    "drivers": _ENDS,
    "trips": _ENDS,
    "depots": {"location": "depot store shop warehouse hub"},
}
_BARE_PLACE = {"tasks": "dropoff", "drivers": "origin", "trips": "origin", "depots": "location"}

_DRIVER_IDS = "driver, courier, rider, worker, partner, delivery person, vehicle"
_TRIP_RULES = {
    "start": "start time, starts, shift start, on time, available from, departure, departure time, depart, login",
    "until": "shift end, off time, available until, available to, logout",
    "end": "end time, ends, deadline, latest, latest arrival, arrive by, finish, finish by, due, home by",
    "capacity": "max load, max weight, max volume, payload, vehicle capacity",
    "max_tasks": "max orders, max parcels, max packages, max deliveries, max stops, max jobs",
    "max_detour_time": "max detour, max detour minutes, max extra time",
    "max_detour_distance": "max detour km, max extra distance",
    "max_drive_time": "max driving time, max drive, max driving",
}
# Each column's other names. An id's are the things that it numbers, with or without a word such as "no".
_NAMES = {
    "tasks": {
        "id": "order, task, parcel, package, shipment, delivery, trip, job, ride, request, tracking, booking",
        "load": "weight, volume, size, demand, quantity, qty, parcels, packages, kg, mass",
        "outsource_cost": "courier fee, courier cost, carrier cost, shipping cost, outsourcing cost, freight value",
        "fare": "fare amount, delivery fee, shipping fee, delivery charge, fee, price",
        "placed": "placed at, placement time, ordered, ordered at, order time, time ordered, order date, order placed, "
        "created, created at, request time, requested at, purchase time",
        "ready": "ready time, ready at, release, release time, pickup time, pickup datetime, pickup earliest, "
        "earliest pickup, pickup from, pickup start, pickup window start",
        "pickup_latest": "latest pickup, pickup by, pickup until, pickup end, pickup window end",
        "earliest": "earliest time, earliest delivery, deliver after, deliver from, window start, time window start, "
        "tw start, slot start, delivery window start",
        "latest": "latest time, latest delivery, deadline, delivery deadline, due, due time, due date, due by, due at, "
        "deliver by, promised, promised time, promised by, window end, time window end, tw end, slot end, "
        "delivery window end",
        "service_time": "service, service duration, handling time, dwell, dwell time, stop time, unloading time",
        "pickup_service_time": "pickup service, pickup duration, loading time",
        "skills": "skill, required skills, requires, requirements",
    },
    "drivers": {
        "id": _DRIVER_IDS,
        **_TRIP_RULES,
        "value_of_time": "hourly rate, hourly wage, wage, rate per hour, cost per hour",
        "cost_per_distance": "cost per km, cost per mile, rate per km",
        "skills": "skill, qualifications, capabilities",
    },
    "trips": {"driver": _DRIVER_IDS, **_TRIP_RULES, "duration": "trip duration, travel time"},
    "depots": {"id": "depot, store, shop, warehouse, hub, name"},
    "bids": {
        "driver": f"{_DRIVER_IDS}, bidder",
        "tasks": "task, orders, bundle, parcels, task ids, order ids",
        "amount": "bid, price, bid amount, ask",
    },
}
_COLUMN_OF = {
    table: {fold(name): column for column, names in columns.items() for name in names.split(", ")}
    | {fold(column): column for column in columns}
    for table, columns in _NAMES.items()
}
_NUMBERING = frozenset(["id", "no", "nr", "num", "number", "ref", "reference", "code", "key", "uuid"])
_UNITS = frozenset(
    [
        "kg",
        "g",
        "lb",
        "lbs",
        "l",
        "litres",
        "liters",
        "m3",
        "min",
        "mins",
        "minutes",
        "s",
        "sec",
        "secs",
        "seconds",
        "utc",
        "local",
        "ts",
        "eur",
        "usd",
        "gbp",
    ]
)


def spelling_of(header: str, columns: Iterable[str]) -> str | None:
    """The one of `columns` that a header only spells differently, as `Pickup Longitude` does `pickup_lon`."""
    words = _words(header)
    place, axis = _place_and_axis(words)
    spellings = [fold(header), *([(place or "location") + axis] if axis else [])]
    return next((column for column in columns if fold(column) in spellings), None)


def guess_column(header: str, table: str) -> str | None:
    """The column of `tasks`, `drivers`, `trips`, `depots` or `bids` that a header probably stands for.

    A location in one cell, or a place's name, is a column with no axis, such as `pickup`.
    """
    words, names = _words(header), _COLUMN_OF[table]
    if not words:
        return None
    key = "driver" if table in ("trips", "bids") else "id"
    if words[-1] in _NUMBERING and names.get("".join(words[:-1]) or key) == key:
        return key
    if location := _location(words, table):
        return location
    return names.get("".join(words)) or (names.get("".join(words[:-1])) if words[-1] in _UNITS else None)


def guess_columns(headers: Iterable[str], table: str) -> dict[str, str]:
    """Our column = the header, as a table's `columns` has them. Our own name wins, and otherwise the first header."""
    guesses = [(column, header) for header in headers if (column := guess_column(header, table))]
    chosen: dict[str, str] = {}
    for column, header in guesses:
        if column not in chosen or spelling_of(header, [column]):
            chosen[column] = header
    # Beside its coordinates, a column such as `Restaurant` is only the place's name.
    return {column: header for column, header in chosen.items() if not {f"{column}_lat", f"{column}_x"} & set(chosen)}


def header_for(column: str, headers: list[str]) -> str | None:
    """The header that a column which is absent might be read from."""
    guesses = {header: {guess_column(header, table) for table in _NAMES} - {None} for header in headers}
    likely = next((header for header, columns in guesses.items() if column in columns), None)
    # A header that stands for something else, such as the other axis of the same place, is no candidate.
    return likely or nearest(column, [header for header, columns in guesses.items() if not columns])


def _words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", header[:200]))
    return re.findall(r"[^\W_]+", spaced.casefold())


def _place_and_axis(words: list[str]) -> tuple[str, str]:
    """`Drop-off location (lng)` is ("dropoff", "lon"). Both axes, as in `pickup lat/lon`, are none."""
    axes = {_AXIS_OF[word] for word in words if word in _AXIS_OF}
    place = "".join(word for word in words if word not in _AXIS_OF and word not in _FILLERS)
    if not axes and (joined := re.fullmatch(r"(.{2,}?)(latitude|longitude|lat|lon|lng|long)", place)):
        return joined[1], _AXIS_OF[joined[2]]
    return place, axes.pop() if len(axes) == 1 else ""


def _location(words: list[str], table: str) -> str | None:
    place, axis = _place_and_axis(words)
    places = _PLACES.get(table, {})
    key = next((key for key, others in places.items() if place in (key, *others.split())), None)
    if not place:
        key = _BARE_PLACE.get(table)
    # Alone, words such as "start", "driver" and "delivery" are a time or an id.
    if key is None or (not axis and "".join(words) in _COLUMN_OF[table]):
        return None
    return f"{key}_{axis}" if axis else key
