import os
from pathlib import Path

import pytest
from hypothesis import settings

from benchmarks._common import load

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """Load a public data set from the folder named by SKRW_DATA, or skip the test."""
    folder = os.environ.get("SKRW_DATA")

    def read(name):
        arrays = load(Path(folder) if folder else None, name)
        if arrays is None:
            pytest.skip(f"{name}.npz is not in the folder named by SKRW_DATA")
        return arrays

    return read
