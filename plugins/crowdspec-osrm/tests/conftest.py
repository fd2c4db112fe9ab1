import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

import crowdspec
from crowdspec.plugin import Files, Places, Problems, TravelRequest


@pytest.fixture(autouse=True)
def cache_home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "crowdspec-osrm"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        self.server.respond(self)

    def send(self, status, body, **headers):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


class Mock(ThreadingHTTPServer):
    """Answers as OSRM would for a grid city in which going north or east is slower. Tests replace the two hooks."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.paths, self.most_cells, self.closing = [], 10_000, threading.Event()
        self.edit = lambda reply: None

    @staticmethod
    def roads(starts, ends):
        """Seconds and metres between rows of (lat, lon)."""
        step = np.array(ends)[None] - np.array(starts)[:, None]
        metres = 1e5 * np.abs(step).sum(axis=2)
        return metres / 10 + 1e3 * np.maximum(step, 0) @ [1, 2], metres

    def respond(self, handler):
        parts = urlsplit(handler.path)
        query = parse_qs(parts.query)
        assert query["annotations"] == ["duration,distance"]
        points = [[float(number) for number in pair.split(",")][::-1] for pair in parts.path.split("/")[-1].split(";")]
        starts, ends = ([points[int(i)] for i in query[side][0].split(";")] for side in ("sources", "destinations"))
        if len(points) < 2:
            return handler.send(400, {"code": "InvalidOptions"})
        if len(starts) * len(ends) > self.most_cells:
            return handler.send(400, {"code": "TooBig", "message": "Too many table coordinates"})
        seconds, metres = self.roads(starts, ends)
        reply = {"code": "Ok", "durations": seconds.tolist(), "distances": metres.tolist()}
        for side, places in (("sources", starts), ("destinations", ends)):
            reply[side] = [{"distance": 3, "location": place[::-1]} for place in places]
        self.edit(reply)
        return handler.send(200, reply)

    def handle_error(self, request, address):
        """Some tests hang up on purpose."""


def serving():
    with Mock() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture
def mock():
    yield from serving()


@pytest.fixture
def bystander():
    """A second server, which no spec names."""
    yield from serving()


@pytest.fixture
def spec_for():
    """A market of one driver who passes one parcel, over four (lat, lon) points."""

    def spec(url, points=((50.0, 8.0), (50.001, 8.002), (50.004, 8.003), (50.002, 8.005)), **options):
        origin, pickup, dropoff, destination = ({"lat": lat, "lon": lon} for lat, lon in points)
        return {
            "travel": {"kind": "osrm", "url": url, **options},
            "agents": {
                "tasks": [{"id": "parcel", "pickup": pickup, "dropoff": dropoff, "outsource_cost": 20}],
                "drivers": [{"id": "Ada", "origin": origin, "destination": destination}],
            },
            "bundles": {"max_tasks": 1},
            "acceptance": {"value_of_time": 60},
            "mechanism": {"kind": "greedy"},
        }

    return spec


@pytest.fixture
def survey(spec_for, tmp_path):
    """Minutes, kilometres and warnings among (lat, lon) points. Errors call the places `row 0`, `row 1`, …"""

    def ask(url, points, **options):
        places, problems = Places("latlon", np.array(points, float).reshape(-1, 2)), Problems()
        request = TravelRequest(places, Files(tmp_path), problems, "travel", lambda place: f"row {place}")
        travel = crowdspec.load(spec_for(url, **options)).travel.build(request)
        return *travel.table(np.arange(len(places)), np.arange(len(places))), list(map(str, problems.warnings))

    return ask
