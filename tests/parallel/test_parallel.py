import io
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from kermack import ComputationError, InputError, parallel
from kermack.parallel import as_finished, parallel_map

ITEMS = range(150)
SQUARES = [item**2 for item in ITEMS]
square = partial(pow, exp=2)


def dying_once(folder):
    """Work whose process is killed the first time that it meets item 70."""

    def work(item):
        if item == 70 and not (folder / "died").exists():
            (folder / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return item**2

    return work


@pytest.mark.parametrize("where", [{}, {"threads": 1}, {"threads": 3}, {"threads": 2, "processes": True}])
def test_answers_come_in_order(where):
    assert parallel_map(square, ITEMS, label="", **where) == SQUARES
    assert parallel_map(square, [], label="", **where) == []


def test_an_executor_is_used_and_left_open():
    with ThreadPoolExecutor(2, "mine") as pool:
        names = parallel_map(lambda _: threading.current_thread().name, ITEMS, label="", cluster=pool)
        assert {name[:4] for name in names} == {"mine"}
        assert pool.submit(square, 3).result() == 9


def test_answers_are_given_as_they_finish():
    release = threading.Event()
    finishing = as_finished(lambda wait: wait and release.wait(60), [True, False], label="", threads=2)
    assert next(finishing) == (1, False)
    release.set()
    assert list(finishing) == [(0, True)]


def test_a_map_within_a_map_stays_on_its_thread():
    def outer(_):
        return set(parallel_map(lambda _: threading.get_ident(), ITEMS, label="", threads=4)) - {
            threading.get_ident()
        }

    assert parallel_map(outer, range(4), label="", threads=2) == [set()] * 4


def test_an_error_stops_the_work_not_yet_begun():
    begun, release = [], threading.Event()

    def work(item):
        begun.append(item)
        if item == 0:
            raise ComputationError("It blew up.")
        release.wait(60)

    with pytest.raises(ComputationError, match="blew up"):
        list(as_finished(work, ITEMS, label="", threads=2))
    release.set()
    assert len(begun) <= 3


def test_a_killed_process_loses_nothing(tmp_path):
    assert parallel_map(dying_once(tmp_path), ITEMS, label="", threads=2, processes=True) == SQUARES
    assert (tmp_path / "died").exists()


def test_an_item_that_always_kills_its_process_stops_no_other():
    done = {}
    finishing = as_finished(
        lambda n: os._exit(1) if n == 1 else n, range(4), label="", threads=2, processes=True
    )
    with pytest.raises(ComputationError, match="died on item 2"):
        done.update(finishing)
    assert done == {0: 0, 2: 2, 3: 3}


def test_a_dask_cluster_survives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
    )
    with cluster, distributed.Client(cluster) as client:
        assert (
            parallel_map(dying_once(tmp_path), ITEMS, label="", cluster=cluster.scheduler_address) == SQUARES
        )
        assert (tmp_path / "died").exists()
        assert parallel_map(square, ITEMS, label="", cluster=client) == SQUARES
        with pytest.raises(ZeroDivisionError):
            parallel_map(lambda item: 1 / item, [1, 0], label="", cluster=client)


def test_an_address_without_a_scheduler_is_refused(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_CONNECTING", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            parallel_map(square, ITEMS, label="", cluster=f"127.0.0.1:{unused.getsockname()[1]}")


@pytest.mark.parametrize(("where", "words"), [({"threads": 0}, "--threads"), ({"cluster": 3}, "Executor")])
def test_bad_places_are_refused(where, words):
    with pytest.raises(InputError, match=words):
        parallel_map(square, ITEMS, label="", **where)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_shows_only_on_a_terminal(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(parallel, "_PATIENCE", 0)
    monkeypatch.setenv("TERM", "xterm")
    parallel_map(time.sleep, [0.2, 0.2], label="Fitting [bold]", threads=1)
    assert ("Fitting [bold]" in screen.getvalue()) == terminal


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_with_a_script_that_has_no_main_guard(tmp_path, ending):
    (tmp_path / "script.py").write_text(
        "import os, time\n"
        "from kermack.parallel import parallel_map\n"
        "def work(_):\n"
        "    os.write(1, b'%d\\n' % os.getpid())\n"
        "    time.sleep(40)\n"
        "parallel_map(work, range(9), label='', threads=2, processes=True)\n"
    )
    with subprocess.Popen([sys.executable, tmp_path / "script.py"], stdout=subprocess.PIPE) as script:
        workers = {int(script.stdout.readline()) for _ in range(2)}
        script.send_signal(ending)
        # The pipe closes only when every process that holds it has ended.
        assert script.communicate(timeout=30)[0] == b""
    assert script.pid not in workers
