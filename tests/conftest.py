"""The slow tier: a test marked `slow` runs only with JELS_SLOW_TESTS=1."""

import os

import pytest


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and os.environ.get("JELS_SLOW_TESTS") != "1":
        pytest.skip("set JELS_SLOW_TESTS=1")
