"""A mechanism that is quick, can be watched from outside and fails on request; and markets for experiments."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from crowdspec import NoSolutionError, hookimpl
from crowdspec.base.arrays import Ragged
from crowdspec.design.mechanism import Mechanism
from crowdspec.market.bundles import Bundles
from crowdspec.outcome.allocation import Allocation, Claim, Objective, Realised

ROOT = Path(__file__).resolve().parents[2]
ACCEPTANCE = {
    "threshold": {"kind": "threshold", "value_of_time": 30},
    "normal": {"kind": "normal", "value_of_time": 30, "mean": 1.3, "sd": 0.5},
    "logit": {
        "kind": "logit",
        "value_of_time": 30,
        "classes": {"all": {"intercept": -1, "pay": 0.9, "detour_distance": -0.6}},
    },
    "uniform": {"kind": "uniform", "value_of_time": 30, "low": 0.6, "high": 2.0},
    "choice": {"kind": "choice", "value_of_time": 30, "shipper_sensitivity": 1, "driver_sensitivity": 1},
}


class Toy(Mechanism):
    """The first driver carries the first task for `pay`, plus `noise` times the day's draw."""

    kind: Literal["toy"] = "toy"
    sees_draws: ClassVar[bool] = True

    pay: float = 1.0
    noise: float = 0.0
    fault: Literal["none", "raises", "infeasible", "dies", "prints"] = "none"
    log: str = ""
    """A folder that gets a file for each solve. While it has one named `hold`, a pay over 2 waits."""

    def solve(self, market, run):
        if self.log:
            Path(self.log, f"{self.pay:g}-{os.getpid()}.solve").touch()
            while self.pay > 2 and Path(self.log, "hold").exists():
                time.sleep(0.02)
        if self.fault == "raises":
            raise ZeroDivisionError("on purpose")
        if self.fault == "infeasible":
            raise NoSolutionError("nothing fits")
        if self.fault == "dies":
            os.kill(os.getpid(), signal.SIGKILL)
        if self.fault == "prints":
            os.write(1, b"a solver's banner\n")
        pay = self.pay + self.noise * market.quantiles()[:1]
        return Allocation(Bundles.unrouted(np.array([0]), Ragged.of([[0]])), pay, Objective("pay", pay[0]))

    def play(self, market, allocation, run):
        return Realised(allocation.bundles, allocation.pay, np.zeros(1))

    def claims(self, market, run):
        return [Claim("nonnegative_pay", True), Claim("truthful", market.day < 3)]


@hookimpl
def crowdspec_mechanisms():
    return [Toy]


def store(acceptance="normal", mechanism=None, *, drivers=4, tasks=6, **sections):
    """A store's customers, on their way home."""
    points = np.random.default_rng(5).uniform(-5, 5, (drivers + tasks, 2)).round(1).tolist()
    agents = {
        "depots": [{"id": "store", "location": [0, 0]}],
        "tasks": [{"id": f"t{n}", "dropoff": point, "outsource_cost": 8} for n, point in enumerate(points[:tasks])],
    }
    if drivers:
        agents["drivers"] = [
            {"id": f"d{n}", "origin": [0, 0], "destination": point} for n, point in enumerate(points[tasks:])
        ]
    spec = {"agents": agents, "bundles": {"max_tasks": 2}, "acceptance": ACCEPTANCE[acceptance]}
    return spec | ({"mechanism": mechanism} if mechanism else {}) | sections


def toy_spec(**options):
    """Its tasks are in tasks.csv, for which `TASKS` will do."""
    drivers = [{"id": "d", "origin": [0, 0], "value_of_time": 10}]
    return {"agents": {"tasks": "tasks.csv", "drivers": drivers}, "mechanism": {"kind": "toy", **options}}


TASKS = "id,pickup_x,pickup_y,dropoff_x,dropoff_y,outsource_cost\na,0,0,1,1,10\nb,0,0,2,2,20\n"


def environment_with_toy(folder):
    """Variables under which a new process finds this module as an installed plugin."""
    info = folder / "site" / "toy-1.0.dist-info"
    info.mkdir(parents=True, exist_ok=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: toy\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[crowdspec]\ntoy = tests.experiments.toys\n")
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(info.parent), str(ROOT)])}


def start(folder, *arguments):
    """The command in a process of its own, as a terminal would start it."""
    words = [sys.executable, "-m", "crowdspec", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(words, cwd=folder, env=environment_with_toy(folder), start_new_session=True, **pipes)


def solves(folder):
    """The pay and the process of each solve that has begun."""
    return sorted(tuple(map(int, path.stem.split("-"))) for path in folder.glob("*.solve"))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result
