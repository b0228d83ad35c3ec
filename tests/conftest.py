import os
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
