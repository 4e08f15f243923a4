"""tables.mk, in a copy of the checkout whose `mced` is a stub that logs what it is asked for."""

import os
import shutil
import subprocess
import time

import pytest

from mced_cli.reproduce.comparison import REGISTRY_FILE, plan_exhibit
from mced_cli.reproduce.exhibits import EXHIBITS, select_exhibits

STUB = """#!/bin/sh
echo "$2" >> log
mkdir -p "$4/$2" && touch "$4/$2/cells.csv"
test ! -e fail
"""
EVERYTHING = set(EXHIBITS)


class Checkout:
    def __init__(self, folder):
        self.folder = folder

    def call(self, *arguments, reference=""):
        environment = {"PATH": os.environ["PATH"], "MCED_REFERENCE": reference}
        command = ["make", "-f", "tables.mk", "VENV=venv", "BIN=venv", *arguments]
        return subprocess.run(
            command, cwd=self.folder, env=environment, capture_output=True, text=True
        )

    def make(self, *arguments, **settings):
        """Return the names that were rebuilt."""
        (self.folder / "log").write_text("")
        outcome = self.call(*arguments, **settings)
        assert (outcome.returncode, outcome.stderr) == (0, "")
        return set((self.folder / "log").read_text().split())

    def stale_after(self, path, **settings):
        """Return the names that a change to a file would rebuild."""
        lines = self.call("-n", "-W", str(path), "tables", **settings).stdout.splitlines()
        return {line.split()[2] for line in lines if line.startswith("venv/mced")}


@pytest.fixture
def checkout(root, tmp_path):
    for name in ("configs", "data"):
        shutil.copytree(root / name, tmp_path / name)
    shutil.copy(root / "tables.mk", tmp_path)
    for name, text in {"venv/.runtime": "", "venv/mced": STUB, "mced_cli/core/x.py": ""}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    shutil.copytree(root / "mced_cli/reproduce", tmp_path / "mced_cli/reproduce")
    (tmp_path / "venv/mced").chmod(0o755)
    return Checkout(tmp_path)


def test_each_exhibit_has_a_target_and_is_made_once(checkout):
    assert checkout.make("lange/table1") == {"lange/table1"}
    assert checkout.make("sojourn") == {each.name for each in select_exhibits(["sojourn"])}
    assert checkout.make("-B", "tables") == EVERYTHING
    assert checkout.make("tables") == set()
    assert checkout.call("-q", "tables").returncode == 0


def test_a_change_rebuilds_what_reads_it_and_nothing_else(checkout):
    checkout.make("tables")
    assert checkout.stale_after("configs/lange/figure3.yaml") == {"lange/figure3"}
    assert checkout.stale_after("configs/lange/nlst.yaml") == {"lange/nlst", "lange/figure3"}
    assert checkout.stale_after("data/published/lange_text.csv") == {"lange/nlst", "lange/figure3"}
    assert checkout.stale_after("mced_cli/core/x.py") == EVERYTHING
    assert checkout.stale_after("mced_cli/reproduce/exhibits.yaml") == EVERYTHING
    assert checkout.stale_after("configs/demo.yaml") == set()


def test_the_prerequisites_are_the_files_that_an_exhibit_reads(checkout, root):
    rules = [line.split() for line in checkout.call("-pq", "tables").stdout.splitlines()]
    needs = {words[0]: set(words[1:]) for words in rules if words}
    for exhibit in EXHIBITS.values():
        plan = plan_exhibit(exhibit, None)
        read = {os.path.relpath(path, root) for path in plan.provenance.inputs} if plan else set()
        read |= {*exhibit.formula_files, *(check.file for check in exhibit.checks)}
        listed = needs[f"results/{exhibit.name}/.made:"]
        files = {path for path in listed if path.startswith(("data/", "configs/"))}
        replaces_its_bases_tables = exhibit.name == "simced/figure_s7_back_solved"
        assert read <= files if replaces_its_bases_tables else read == files, exhibit.name


def test_the_reference_setting_rebuilds_what_uses_registry_counts(checkout):
    fitted = {exhibit.name for exhibit in EXHIBITS.values() if exhibit.registry_key}
    counts = checkout.folder / "my tables" / REGISTRY_FILE
    counts.parent.mkdir(parents=True)
    counts.touch()
    checkout.make("tables")
    assert checkout.make("tables", reference="my tables") == fitted
    assert checkout.make("tables", "MCED_REFERENCE=my tables") == set()
    assert checkout.stale_after("my tables" / REGISTRY_FILE, reference="my tables") == fitted
    assert checkout.make("tables") == fitted


def test_a_wrong_reference_is_left_for_mced_to_explain(checkout):
    assert checkout.make("lange/nlst", reference="nowhere") == {"lange/nlst"}


def test_results_that_failed_or_were_touched_are_made_again(checkout):
    (checkout.folder / "fail").touch()
    assert checkout.call("lange/nlst").returncode != 0
    (checkout.folder / "fail").unlink()
    assert checkout.make("lange/nlst") == {"lange/nlst"}
    cells = checkout.folder / "results/lange/nlst/cells.csv"
    cells.unlink()
    assert checkout.make("lange/nlst") == {"lange/nlst"}
    os.utime(cells.with_name(".made"), (time.time() - 1,) * 2)
    assert checkout.make("lange/nlst") == {"lange/nlst"}
