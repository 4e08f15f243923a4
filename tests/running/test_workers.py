"""Processes, clusters and checkpoints never change a result."""

import os
import signal
import socket
import sys
import threading
import time
from pathlib import Path

import pytest
from support import toy
from threadpoolctl import threadpool_limits

import mced_cli
from mced_cli import ComputationError, InputError
from mced_cli.running import pools, progress, provenance, workers
from mced_cli.running.checkpoints import Checkpoints
from mced_cli.running.pools import Pool
from mced_cli.running.workers import open_workers

pytestmark = pytest.mark.usefixtures("sandbox")


def read_diary():
    """Return the process, size and index of each chunk computed so far."""
    path = Path("diary")
    lines = path.read_text().splitlines() if path.exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def make_scenario(**keys):
    return {"command": "design", "diary": str(Path("diary").resolve()), **keys}


@pytest.fixture
def _eager_pool(monkeypatch):
    monkeypatch.setattr(workers, "Pool", lambda size: Pool(size, worthwhile_seconds=0))


@pytest.fixture
def _always_long(monkeypatch):
    monkeypatch.setattr(workers, "LONG_RUN_SECONDS", 0)


def test_a_small_job_starts_no_worker_and_keeps_no_checkpoint():
    mced_cli.run(make_scenario(chunks=3, sweep={"size": [1, 2, 3]}), jobs=2)
    assert {process for process, _, _ in read_diary()} == {os.getpid()}
    assert not Path("cache").exists()


def test_slow_work_moves_to_workers_in_order_with_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with threadpool_limits(2), open_workers(2) as pool:
        outputs = list(pool.map(toy.describe_worker, range(6), "Items", seconds_each=5))
        outputs += pool.map(toy.describe_worker, [6], "Item")
    assert [item for item, _, _ in outputs] == list(range(7))
    assert [process == os.getpid() for _, process, _ in outputs] == [False] * 6 + [True]
    assert all(threads == {1} for _, _, threads in outputs)


@pytest.mark.usefixtures("_eager_pool")
@pytest.mark.parametrize(
    "keys", [{"chunks": 9}, {"chunks": 3, "sweep": {"size": list(range(1, 41))}}]
)
def test_csv_files_do_not_depend_on_jobs(keys):
    for jobs in (1, 2):
        result = mced_cli.run(make_scenario(people=True, **keys), jobs=jobs)
        mced_cli.write_result(result, f"out{jobs}", report=False)
    assert len({process for process, _, _ in read_diary()}) > 1
    for name in ("sites.csv", "people.csv"):
        assert Path("out1", name).read_bytes() == Path("out2", name).read_bytes()


def test_the_first_error_in_order_is_the_one_raised():
    with open_workers(2) as pool, pytest.raises(InputError, match="1 is odd") as caught:
        list(pool.map(toy.refuse_odd, range(4), "Items", seconds_each=5))
    assert caught.value.key == "item"


@pytest.mark.usefixtures("_eager_pool")
def test_a_dead_worker_is_a_clear_error():
    with pytest.raises(ComputationError, match="A worker process was ended"):
        mced_cli.run(make_scenario(chunks=4, trouble="death"), jobs=2)


def test_progress_is_logged_for_long_work(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0.02)
    mced_cli.run(make_scenario(chunks=4, pause=0.05), progress=True)
    captured = capsys.readouterr()
    assert " of 4" in captured.err
    assert not captured.out


def interrupt_after(monkeypatch, scenario, chunks):
    """Run until some chunks are done, as Ctrl-C would, and clear the diary."""
    original = toy.draw_chunk

    def draw_chunk(*arguments):
        if len(read_diary()) == chunks:
            raise KeyboardInterrupt
        return original(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(toy, "draw_chunk", draw_chunk)
        with pytest.raises(KeyboardInterrupt):
            mced_cli.run(scenario)
    Path("diary").unlink()


@pytest.mark.usefixtures("_always_long")
def test_a_rerun_resumes_points_and_their_chunks(monkeypatch):
    scenario = make_scenario(chunks=3, sweep={"size": [1, 2, 3]})
    interrupt_after(monkeypatch, scenario, 5)
    resumed = mced_cli.run(scenario)
    assert [entry[1:] for entry in read_diary()] == [(2, 2), (3, 0), (3, 1), (3, 2)]
    assert not list(Path("cache/checkpoints").iterdir())
    assert resumed.tables["sites"].equals(mced_cli.run(scenario).tables["sites"])


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-5])


def flip_first_record(path):
    content = bytearray(path.read_bytes())
    content[100] ^= 1
    path.write_bytes(content)


@pytest.mark.usefixtures("_always_long")
@pytest.mark.parametrize(
    ("change", "recomputed"),
    [
        (cut_short, 3),
        (flip_first_record, 5),
        (lambda path: path.write_bytes(b"\xff" * 200), 5),
        (lambda path: path.chmod(0o666), 5),
        (lambda path: path.parent.chmod(0o777), 5),
        (lambda _: Path("w.csv").write_text("weight\n3\n"), 5),
    ],
    ids=["truncated", "damaged", "garbage", "shared file", "shared folder", "new input"],
)
def test_doubtful_checkpoints_are_not_used(change, recomputed, monkeypatch):
    Path("w.csv").write_text("weight\n2\n")
    scenario = make_scenario(chunks=5, model={"weights": "w.csv"})
    interrupt_after(monkeypatch, scenario, 3)
    change(*Path("cache/checkpoints").iterdir())
    resumed = mced_cli.run(scenario)
    assert len(read_diary()) == recomputed
    assert resumed.tables["sites"].equals(mced_cli.run(scenario).tables["sites"])


@pytest.mark.usefixtures("_always_long")
def test_another_seed_starts_afresh(monkeypatch):
    interrupt_after(monkeypatch, make_scenario(chunks=5), 3)
    mced_cli.run(make_scenario(chunks=5), seed=2)
    assert len(read_diary()) == 5


@pytest.mark.usefixtures("_always_long")
def test_a_run_that_cannot_save_carries_on():
    Path("cache").write_text("a file in the way")
    assert len(mced_cli.run(make_scenario(chunks=3)).tables["sites"]) == 2


def test_forgotten_checkpoints_expire():
    abandoned = Checkpoints(lambda: "a" * 64)
    abandoned.save("key", 1)
    abandoned.close(finished=False)
    [path] = Path("cache/checkpoints").iterdir()
    Checkpoints(lambda: "b" * 64).close(finished=True)
    assert path.exists()
    os.utime(path, (0, 0))
    Checkpoints(lambda: "b" * 64).close(finished=True)
    assert not path.exists()


def test_ctrl_c_stops_workers_quietly_and_the_same_command_resumes(scenario, start, mced):
    path = scenario(f"chunks: 40\npause: 0.1\ndiary: {Path('diary').resolve()}")
    arguments = ["design", path, "--no-report", "--jobs", 2]
    process = start("-m", "support.toy", *arguments, TOY_LONG_RUN="0")
    wait_until(lambda: sum(pid != process.pid for pid, _, _ in read_diary()) >= 12)
    os.killpg(process.pid, signal.SIGINT)
    out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130, "")
    assert err.endswith(
        "Finished work is saved. Run the same command again to resume.\nInterrupted.\n"
    )
    assert "Traceback" not in err
    assert not Path("results").exists()

    Path("diary").unlink()
    assert "Resuming" in mced(*arguments).stderr
    assert len(read_diary()) < 38
    whole = mced_cli.run(path, overrides={"pause": 0}).tables["sites"]
    assert mced_cli.load_result("results/toy").tables["sites"].equals(whole)


def test_workers_end_when_their_run_is_killed(scenario, start):
    path = scenario(f"chunks: 400\npause: 0.1\ndiary: {Path('diary').resolve()}")
    process = start("-m", "support.toy", "design", path, "--no-report", "--jobs", 2)
    wait_until(lambda: len({pid for pid, _, _ in read_diary()} - {process.pid}) == 2)
    process.kill()
    process.communicate(timeout=60)  # which returns once no worker holds the pipes open
    assert len(read_diary()) < 400


@pytest.fixture
def loopback_cluster():
    from distributed import LocalCluster

    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=private
    ) as running:
        yield running.scheduler_address


WORKER = """
from distributed.cli.dask_worker import main
from support import toy
toy.install()
main()
"""


def start_worker(start, address, program=WORKER):
    options = [
        "--nthreads",
        1,
        "--no-nanny",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    return start("-c", program, address, "--host", "127.0.0.1", *options)


def test_a_worker_that_joins_late_with_other_code_stops_the_run(loopback_cluster, start):
    start_worker(start, loopback_cluster)
    with pools.connect(loopback_cluster) as pool:
        start_worker(start, loopback_cluster, WORKER.replace("toy.install()", ""))
        pool.client.wait_for_workers(2, timeout=60)
        with pytest.raises(ComputationError, match="joined the cluster has a different version"):
            list(pool.run(time.sleep, [[0.1]] * 20))


def test_a_worker_that_joins_late_gets_work(loopback_cluster, start):
    def wait_for_the_second(item):
        """Hold the first worker until another has taken some of the work."""
        with diary.open("a") as file:
            file.write(f"{os.getpid()}\n")
        for _ in range(1200):
            if len(set(diary.read_text().split())) > 1:
                break
            time.sleep(0.05)
        return os.getpid()

    diary, first = Path("pids").resolve(), start_worker(start, loopback_cluster)
    with pools.connect(loopback_cluster) as pool:
        late = start_worker(start, loopback_cluster)
        assert set(pool.run(wait_for_the_second, [[0]] * 12)) == {first.pid, late.pid}


def test_a_cluster_gives_the_same_result_though_a_worker_dies(loopback_cluster, start, monkeypatch):
    victim, survivor = (start_worker(start, loopback_cluster) for _ in range(2))
    Path("w.csv").write_text("weight\n2\n")
    scenario = make_scenario(model={"weights": "w.csv"}, sweep={"size": list(range(1, 17))})
    expected = mced_cli.run(scenario)
    with pools.connect(loopback_cluster) as pool:
        pool.client.wait_for_workers(2, timeout=60)

    def remove_table_and_worker():
        wait_until(lambda: any(pid == victim.pid for pid, _, _ in read_diary()))
        Path("w.csv").unlink()
        victim.kill()

    Path("diary").unlink()
    thread = threading.Thread(target=remove_table_and_worker, daemon=True)
    thread.start()
    result = mced_cli.run(scenario | {"pause": 0.15}, scheduler=loopback_cluster)
    thread.join()
    assert victim.wait() == -signal.SIGKILL
    assert {pid for pid, _, _ in read_diary()} == {victim.pid, survivor.pid}
    assert result.tables["sites"].equals(expected.tables["sites"])

    monkeypatch.setattr(provenance, "hash_code", lambda: "other code")
    with pytest.raises(InputError, match="has a different version of mced"):
        mced_cli.run(make_scenario(), scheduler=loopback_cluster)


def test_a_scheduler_without_workers_is_a_clear_error(loopback_cluster, monkeypatch):
    monkeypatch.setattr(pools, "WORKER_SECONDS", 0.2)
    with pytest.raises(InputError, match="has no workers"):
        mced_cli.run(make_scenario(), scheduler=loopback_cluster)


def test_an_unreachable_scheduler_is_a_clear_error(scenario, mced, monkeypatch):
    monkeypatch.setattr(pools, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        outcome = mced("design", scenario(), "--scheduler", address)
    assert outcome.exit_code == 2
    assert f"--scheduler {address}: no dask scheduler answers there" in outcome.stderr


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install .\.\[cluster\]"):
        mced_cli.run(make_scenario(), scheduler="unused")
