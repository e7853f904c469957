"""A process is forked only while it has one thread, whoever started the others."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks workers")


def printed(code):
    start = "from ranbus.process.fork import *; avoid_idle_threads()\n"
    asked = "OPENBLAS_NUM_THREADS", "JE_ARROW_MALLOC_CONF"
    environment = {key: value for key, value in os.environ.items() if key not in asked}
    command = [sys.executable, "-c", start + code]
    return subprocess.check_output(command, env=environment, input="", text=True).split()


def test_a_thread_that_python_knows_nothing_of_rules_a_fork_out():
    code = """
import threading, zmq
print(may_fork())
socket = zmq.Context().socket(zmq.PAIR)  # which starts libzmq's threads
print(threading.active_count(), may_fork())
"""
    assert printed(code) == ["True", "1", "False"]


def test_what_sweeps_and_the_paper_load_starts_no_thread():
    code = """
import ranbus.studies.paper.reproduce, ranbus.studies.sweep.child, ranbus.results.csv_file
print(len(os.listdir("/proc/self/task")), may_fork())
"""
    assert printed(code) == ["1", "True"]


def test_a_run_and_its_report_leave_no_worker_of_arrow_to_abort_the_exit():
    code = """
import contextlib, sys, ranbus, ranbus.cli
ranbus.simulate("fig14", engine="solve", out="run")
with contextlib.suppress(SystemExit):
    sys.argv = ["ranbus", "report", "run"]
    ranbus.cli.main()
print(os.path.exists("run/report.html"), len(os.listdir("/proc/self/task")))
"""
    assert printed(code)[-2:] == ["True", "1"]
