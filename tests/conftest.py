"""What all tests share: the measured data, and a seeded, quick Hypothesis profile."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=2000)
settings.load_profile("quick")  # --hypothesis-profile=thorough overrides this


@pytest.fixture(scope="session")
def data_dir():
    """The folder of measurements from real hardware, which are not part of the project."""
    folder = os.environ.get("SUPEROPS_TEST_DATA")
    if not folder:
        pytest.skip("SUPEROPS_TEST_DATA is not set")
    return Path(folder)
