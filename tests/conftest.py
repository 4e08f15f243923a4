"""Fixtures and settings for every test."""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["support.sandbox"]

ROOT = Path(__file__).resolve().parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="make a skipped test a failure")


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks through all the tests and libraries again


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
        report.longrepr = f"skipped under --no-skips: {report.longrepr}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Keep the checkpoints of long runs out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MCED_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def root():
    """The checkout."""
    return ROOT


@pytest.fixture(scope="session")
def reference():
    """The folder of reference tables and scenarios, which the project reads but may not ship."""
    folder = Path(os.environ.get("MCED_REFERENCE") or ROOT.parent / "shared").resolve()
    if not (folder / "data").is_dir():
        pytest.skip(f"no reference tables in {folder}: set MCED_REFERENCE to their folder")
    return folder
