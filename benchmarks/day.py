"""Whole days of the Grubhub instances, and the time that a report of one takes to open."""

import csv
import json
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean, median

import crowdspec
from benchmarks.harness import SHARED, Measured, Table, command, duration

DAYS = SHARED / "data" / "grubhub"
LARGE = DAYS / "7o100t100s1p100"
MOMENTS = """body => [
    performance.getEntriesByName("first-contentful-paint")[0].startTime,
    +body.querySelector(".chart").dataset.drawn,
    +body.dataset.ready,
]"""
BASELINE = ("--set", "bundles.max_tasks=1", "--set", "day.lookahead=0")


def run() -> Iterator[Table]:
    table = Table(
        "A whole day",
        "The whole `simulate` command on the Grubhub days of Reyes, Erera, Savelsbergh, Sahasrabudhe and O'Neil, "
        '"The Meal Delivery Routing Problem", under their rules, with `assign` and a cost of delay. Minutes run from '
        "click to door. On the eight small days their rolling horizon takes 31.04, and their optimum with hindsight "
        "30.09. The baseline gives single orders, once ready, to drivers who are already free. The targets are 4 s "
        "for a small day, and 20 s and 1 GB for the large one.",
        ["days", "dispatch", "mean minutes", "left to the courier", "median time", "memory"],
    )
    small = sorted(DAYS.glob("0o50*"))
    with tempfile.TemporaryDirectory() as name:
        played(small[0], Path(name))
        for title, days, how, more in (
            ("eight of 252 orders", small, "baseline, every 5 minutes", BASELINE),
            ("the same", small, "every 5 minutes", ()),
            ("the same", small, "every minute", ("--set", "day.every=1")),
            ("one of 3,213 orders", [LARGE], "every 5 minutes", ()),
        ):
            minutes, runs = zip(*(played(day, Path(name), *more) for day in days), strict=True)
            left = sum(len(each.result["unassigned"]) for each in runs)
            seconds, memory = median(each.seconds for each in runs), max(runs, key=lambda each: each.peak_bytes).memory
            table.add(title, how, f"{fmean(minutes):.2f}", left, duration(seconds), memory)
        yield table
        yield opening(Path(name), {"252 orders": small[0], "3,213 orders": LARGE})


def spec_of(day: Path, folder: Path) -> tuple[Path, float]:
    """Also half the service at a door: the authors time a stop at the middle of its service, and we at its start."""
    with (day / "instance_parameters.txt").open() as file:
        terms = {key: float(value) for key, value in next(csv.DictReader(file, delimiter="\t")).items()}
    at_shop, at_door = terms["pickup service minutes"] / 2, terms["dropoff service minutes"] / 2
    shifts = {"orders.txt": {"ready_time": at_shop}, "couriers.txt": {"off_time": at_shop}, "restaurants.txt": {}}
    for name, earlier in (shifts | {"instance_parameters.txt": {"maximum click-to-door": at_door}}).items():
        with (day / name).open() as source, (folder / name).open("w") as target:
            rows = list(csv.DictReader(source, delimiter="\t"))
            writer = csv.DictWriter(target, list(rows[0]), delimiter="\t")
            writer.writeheader()
            writer.writerows(row | {key: float(row[key]) - by for key, by in earlier.items()} for row in rows)
    spec = {
        "agents": {"source": {"file": "orders.txt", "format": "grubhub"}},
        "travel": {"speed": 60 * terms["meters_per_minute"], "round_up": True},
        "outsourcing": {"base": 200},
        "bundles": {"max_tasks": 2, "max_pickup_visits": 1},
        "service": {"delay_cost": 60},
        "mechanism": {"kind": "assign", "pay_per_task": terms["pay per order"]},
    }
    (folder / "spec.json").write_text(json.dumps(spec))
    return folder / "spec.json", at_door


def played(day: Path, folder: Path, *more: str) -> tuple[float, Measured]:
    spec, at_door = spec_of(day, folder)
    measured = command("simulate", spec, "--json", *more)
    return measured.result["summary"]["delivery_time_mean"] + at_door, measured


def opening(folder: Path, days: dict[str, Path]) -> Table:
    from playwright.sync_api import sync_playwright

    table = Table(
        "Opening a report",
        "From asking headless Chromium for a day's report until each part is drawn; the median of 3. The small "
        "day is the baseline, whose time is mostly that of loading plotly.js. The target is 3 s.",
        ["day", "file", "first text", "map", "last chart"],
    )
    for title, day in days.items():
        crowdspec.simulate(spec_of(day, folder)[0]).report(path := folder / "report.html")
        with sync_playwright() as playwright:
            browser, moments = playwright.chromium.launch(executable_path=shutil.which("chromium")), []
            for _ in range(3):
                with browser.new_page() as page:
                    page.goto(path.as_uri())
                    moments.append(page.wait_for_selector("body[data-ready]").evaluate(MOMENTS))
        table.add(
            title,
            f"{path.stat().st_size / 1e6:.1f} MB",
            *(duration(median(each) / 1000) for each in zip(*moments, strict=True)),
        )
    return table
