"""Under CI=true, a test that lacks a solver, a browser or its data fails: a skip would hide that it never ran."""

import os
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("CROWDSPEC_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def is_excused(reason):
    return "CROWDSPEC_SLOW" in reason or ("CROWDSPEC_SHARED" in reason and not SHARED.exists())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") == "true" and isinstance(report.longrepr, tuple):
        reason = report.longrepr[2]
        if not is_excused(reason):
            report.outcome, report.longrepr = "failed", f"Under CI=true this test may not skip. {reason}"
    return report
