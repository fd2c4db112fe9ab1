import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT


@pytest.mark.parametrize(
    ("ci", "reason", "has_shared", "code"),
    [
        ("true", "glpk is not installed", False, 1),
        ("", "glpk is not installed", False, 0),
        ("true", "set CROWDSPEC_SHARED", False, 0),
        ("true", "set CROWDSPEC_SHARED", True, 1),
    ],
)
def test_under_ci_a_skip_fails_unless_the_shared_folder_is_absent(tmp_path, ci, reason, has_shared, code):
    (tmp_path / "test_one.py").write_text(f"import pytest\ndef test_one():\n    pytest.skip({reason!r})\n")
    shared = tmp_path if has_shared else tmp_path / "absent"
    settings = {
        "CI": ci,
        "CROWDSPEC_SHARED": str(shared),
        "PYTHONPATH": str(ROOT),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    words = [sys.executable, "-m", "pytest", "-p", "tests.no_skips"]
    assert subprocess.run(words, cwd=tmp_path, env=os.environ | settings, capture_output=True).returncode == code
