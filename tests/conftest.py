"""The slow tier: a test marked `slow` runs only with JELS_SLOW_TESTS=1."""

import os

import pytest


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and os.environ.get("JELS_SLOW_TESTS") != "1":
        pytest.skip("set JELS_SLOW_TESTS=1")


@pytest.fixture
def without_array_search(monkeypatch):
    """Leave every proof to the intervals and SCIP, and every row to IPOPT."""
    monkeypatch.setattr("formulations.solvers.array_search.search._MAX_BOXES", 0)
