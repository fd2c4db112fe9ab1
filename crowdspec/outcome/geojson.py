"""A result's routes for a map program."""

import json
from typing import Any

from crowdspec.outcome.rows import Row
from crowdspec.outcome.tables import Echo

ROUTES_FILE = "routes.geojson"


def routes_geojson(document: dict[str, Any]) -> str:
    """A line for each route, and a point for each stop. Places that are only names have no geometry."""
    features, echo = [], Echo(document)
    for number, row in enumerate(document["assignments"]):
        if not (route := row.get("route")):
            continue
        points = [_position(stop["place"]) for stop in route]
        figures = {"assignment": number} | {key: value for key, value in row.items() if key != "route"}
        features.append(_feature("LineString", points[0] and points, echo.beside(figures, "drivers", row["driver"])))
        for stop, point in zip(route, points, strict=True):
            figures = {"assignment": number, "driver": row["driver"]} | stop
            if point:
                del figures["place"]
            features.append(_feature("Point", point, echo.beside_stop(figures)))
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False) + "\n"


def _position(place: Any) -> list[float] | None:
    return [place["lon"], place["lat"]] if isinstance(place, dict) else place if isinstance(place, list) else None


def _feature(kind: str, coordinates: Any, properties: Row) -> Row:
    geometry = {"type": kind, "coordinates": coordinates} if coordinates else None
    return {"type": "Feature", "geometry": geometry, "properties": properties}
