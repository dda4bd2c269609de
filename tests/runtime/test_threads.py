"""Work under gevent, and while Python exits. Each needs a process of its own."""

import subprocess
import sys
import threading
from pathlib import Path

import pytest

from skrw._runtime._threads import is_exiting

START = """
import atexit, threading
from skrw._runtime import Runner

def squares(prefer, numbers=range(20)):
    tasks = ((number, 2) for number in numbers)
    return sum(Runner(2).map(pow, tasks, total=20, stage="", prefer=prefer))

def work():
    print(squares("threads"), squares("processes"), flush=True)
"""
GEVENT = """
from skrw._runtime._interrupts import uninterrupted
from gevent import joinall, monkey, spawn

uninterrupted(squares, "threads")
monkey.patch_all()
assert uninterrupted(threading.get_ident) == threading.get_ident()
work()
joinall([spawn(work), spawn(work)], raise_error=True)
"""
EXIT = """
halfway = threading.Barrier(3)

def numbers():
    yield from range(10)
    halfway.wait()
    threading.main_thread().join()
    yield from range(10, 20)

def outlive(prefer, totals=[]):
    totals.append(squares(prefer, numbers()))
    if len(totals) == 2:
        print(*totals)
        work()

atexit.register(work)
for prefer in ["threads", "processes"]:
    threading.Thread(target=outlive, args=[prefer]).start()
halfway.wait()
"""
SUM_OF_SQUARES = str(19 * 20 * 39 // 6)


def printed(script):
    command = [sys.executable, "-c", START + script]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, timeout=200)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    return done.stdout.decode().split()


def test_work_goes_on_if_gevent_patches_threads_after_the_import():
    pytest.importorskip("gevent")
    assert printed(GEVENT) == [SUM_OF_SQUARES] * 6


def test_work_goes_on_if_the_main_thread_ends_halfway_and_afterwards_and_in_atexit():
    assert printed(EXIT) == [SUM_OF_SQUARES] * 6


def test_the_exit_is_noticed_without_the_private_flag(monkeypatch):
    monkeypatch.delattr(threading, "_SHUTTING_DOWN", raising=False)
    assert not is_exiting()
    ended = threading.Thread()
    ended.start()
    ended.join()
    with monkeypatch.context() as patch:
        patch.setattr(threading, "main_thread", lambda: ended)
        assert is_exiting()
