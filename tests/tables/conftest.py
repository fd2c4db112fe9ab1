from pathlib import Path

import pytest

from crowdspec.base.errors import Problems
from crowdspec.base.files import Files
from crowdspec.tables.reader import read_table
from crowdspec.tables.spec import TableFile


@pytest.fixture(scope="session")
def read():
    """Reads text or bytes as the table t.csv, whose known fields are id, fee and pickup_x."""

    def read(content, **options):
        files = Files(Path(), {"t.csv": content.encode() if isinstance(content, str) else content})
        source = TableFile(file="t.csv", **options)
        return read_table(source, files, Problems(), where="spec", fields=("id", "fee", "pickup_x"))

    return read
