"""The folder of results under kills, full disks, other runs and other people's files."""

import errno
import itertools
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from mced_cli import InputError, MCEDError
from mced_cli.output.folder import replace_files

pytestmark = pytest.mark.usefixtures("sandbox")

OUT = Path("out")


def write(mark, names=("a.csv", "b.csv", "result.json"), inputs=()):
    replace_files(OUT, {name: [mark.encode()] for name in names}, inputs)


def view(folder=OUT):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_our_stale_files_go_and_others_stay(scenario, mced):
    assert mced("design", scenario("people: true"), "--out", ".").exit_code == 0
    Path("notes.csv").write_text("mine")
    assert mced("design", scenario(), "--out", ".", "--no-report").exit_code == 0
    assert set(view(".")) == {"toy.yaml", "notes.csv", "sites.csv", "models.json", "result.json"}


@pytest.mark.parametrize("name", ["sites.csv", "models.json", "result.json"])
def test_a_file_that_we_did_not_write_is_never_overwritten(name, scenario, mced):
    OUT.mkdir()
    (OUT / name).write_text("mine")
    outcome = mced("design", scenario(), "--out", OUT, "--no-report")
    assert outcome.exit_code == 2
    assert f"{name} would be overwritten, but mced did not write it" in outcome.stderr
    assert view() == {name: b"mine"}


def test_a_file_that_was_edited_is_no_longer_ours():
    write("old")
    (OUT / "b.csv").write_text("edited")
    with pytest.raises(InputError, match="edited"):
        write("new")
    write("new", ["a.csv", "result.json"])
    assert view() == {"a.csv": b"new", "b.csv": b"edited", "result.json": b"new"}


def test_an_earlier_result_that_is_now_an_input_stays():
    write("fit", ["models.json", "models.csv", "result.json"])
    inputs = [str((OUT / "models.json").resolve())]
    write("project", ["stages.csv", "result.json"], inputs)
    assert view() == {"models.json": b"fit", "stages.csv": b"project", "result.json": b"project"}
    with pytest.raises(InputError, match="is an input of this run"):
        write("refit", ["models.json", "result.json"], inputs)
    write("refit", ["models.json", "result.json"])
    assert view() == {"models.json": b"refit", "result.json": b"refit"}


def test_no_name_leads_out_of_the_folder():
    write("old")
    Path("mine.csv").write_text("old")
    manifest = OUT / ".mced/files.json"
    manifest.write_text(manifest.read_text().replace("a.csv", "../mine.csv"))
    write("new", ["result.json"])
    assert Path("mine.csv").exists()
    with pytest.raises(InputError, match="cannot be the name"):
        write("new", ["../x.csv"])


def test_bad_input_and_failed_computations_leave_results_intact(scenario, mced):
    mced("design", scenario(), "--out", OUT, "--no-report")
    before = view()
    assert mced("design", scenario("size: 0"), "--out", OUT).exit_code == 2
    assert mced("design", scenario("trouble: error"), "--out", OUT).exit_code == 1
    assert view() == before


def test_a_file_cannot_be_the_folder(scenario, mced):
    outcome = mced("design", scenario(), "--out", "toy.yaml/results")
    assert outcome.exit_code == 2
    assert "toy.yaml is a file, not a folder" in outcome.stderr


def fail_at(monkeypatch, step, fault):
    """Make the given call that syncs or moves a file call `fault` first."""
    calls = itertools.count()

    def wrap(original):
        def call(*arguments):
            if next(calls) == step:
                fault()
            return original(*arguments)

        return call

    monkeypatch.setattr(os, "fsync", wrap(os.fsync))
    for name in ("rename", "replace"):
        monkeypatch.setattr(Path, name, wrap(getattr(Path, name)))


NEW_NAMES = ("a.csv", "c.csv", "result.json")
STEPS_TO_COMMIT = 11


@pytest.mark.parametrize("step", range(STEPS_TO_COMMIT))
def test_a_full_disk_at_any_step_leaves_the_old_results(step, monkeypatch):
    def fill():
        raise OSError(errno.ENOSPC, "No space left on device")

    write("old")
    before = view()
    fail_at(monkeypatch, step, fill)
    with pytest.raises(MCEDError, match="No space left on device"):
        write("new", NEW_NAMES)
    assert view() == before
    assert {path.name for path in (OUT / ".mced").iterdir()} - {"lock"} == {"files.json"}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("step", range(STEPS_TO_COMMIT + 2))
def test_a_kill_at_any_step_leaves_no_mix_and_the_next_run_works(step, monkeypatch):
    write("old")
    if (child := os.fork()) == 0:
        try:
            fail_at(monkeypatch, step, lambda: os.kill(os.getpid(), signal.SIGKILL))
            write("new", NEW_NAMES)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    left = view()
    assert set(left.values()) in (set(), {b"old"}, {b"new"})
    assert "result.json" not in left or len(left) == 3
    write("next", ["result.json"])
    assert view() == {"result.json": b"next"}


def test_a_file_system_without_locks_still_gets_its_results(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    write("new")
    assert set(view().values()) == {b"new"}


def test_ctrl_c_waits_for_the_files_to_be_in_place(monkeypatch):
    write("old")
    fail_at(monkeypatch, 7, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        write("new", NEW_NAMES)
    assert view() == dict.fromkeys(NEW_NAMES, b"new")


def test_runs_into_one_folder_take_turns():
    def keep_writing(mark):
        for _ in range(5):
            write(mark, [f"{mark}.csv", "shared.csv", "result.json"])

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(keep_writing, "abc"))
    assert len(view()) == 3
    assert len(set(view().values())) == 1
