import os
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

if (_beside := Path(__file__).parents[2] / "shared" / "data").is_dir():
    os.environ.setdefault("NLDEN_DATA", str(_beside))


@pytest.fixture(scope="session")
def data_dir():
    """The folder of other people's images, which is no part of the project."""
    if not os.environ.get("NLDEN_DATA"):
        pytest.skip("NLDEN_DATA is not set")
    return Path(os.environ["NLDEN_DATA"])


@pytest.fixture
def renumber(monkeypatch):
    """Give every file one ``st_ino`` from now on, as WebDAV and some shares do."""
    stat = os.stat

    def start(number):
        def renumbered(path, **options):
            fields, extra = stat(path, **options).__reduce__()[1]
            return os.stat_result((fields[0], number, *fields[2:]), extra)

        monkeypatch.setattr(os, "stat", renumbered)

    return start


@pytest.fixture
def link():
    """Make a symbolic link, or skip the test where the system makes none."""

    def make(path, target):
        with suppress(OSError):
            path.symlink_to(target, target.is_dir())
        if not path.is_symlink():
            pytest.skip("this system makes no symbolic links")

    return make
