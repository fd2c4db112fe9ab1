import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def cats():
    """The folder of CATS auctions (Leyton-Brown, Pearson and Shoham), which is not part of the project."""
    beside = Path(__file__).resolve().parent.parent.parent.parent.parent / "shared"
    folder = Path(os.environ.get("CROWDSPEC_SHARED", beside)) / "data" / "cats"
    if not folder.is_dir():
        pytest.skip("the public data is not here; set CROWDSPEC_SHARED to its folder")
    return folder


@pytest.fixture(scope="session")
def auction():
    """A spec from each task's fee, and bids as (driver, tasks, amount)."""

    def spec(fees, bids, **sections):
        return {
            "agents": {
                "tasks": [{"id": task, "outsource_cost": fee} for task, fee in fees.items()],
                "bids": [{"driver": driver, "tasks": list(tasks), "amount": amount} for driver, tasks, amount in bids],
            },
            "mechanism": {"kind": "core"},
            **sections,
        }

    return spec


@pytest.fixture
def undercut(auction):
    """VCG pays Ada 9 and Bo 11 for two tasks that Cy would carry for 14."""
    return auction({"a": 20, "b": 20}, [("Ada", "a", 3), ("Bo", "b", 5), ("Cy", "ab", 14)])
