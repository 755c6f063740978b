"""The second process of `jaxbridge run`. It is forked only before JAX is loaded, so each test is a fresh program."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems do the work in one process")

PRELUDE = """
import os, signal, sys
from jaxbridge.cli import background_import
from jaxbridge.core.errors import InputError

background_import.cores = lambda: 2
parent = os.getpid()

def loaded():
    return os.getpid() != parent, "colorsys" in sys.modules

def refuse():
    raise InputError("span", "it is too long", "Shorten it", "a.toml")

def crash():
    if os.getpid() != parent:
        os.kill(os.getpid(), signal.SIGKILL)
    return "done here"

with background_import.background_import(["colorsys"]) as call:
"""


def output(body):
    """Returns once every process has let go of the pipes, so an orphan would run into the timeout."""
    done = subprocess.run([sys.executable, "-c", PRELUDE + body], capture_output=True, text=True, timeout=60)
    assert not done.stderr
    return done.stdout.strip()


def test_work_is_done_where_the_modules_were_loaded():
    assert output("    print(call(loaded), loaded())") == "(True, True) (False, False)"


def test_an_input_error_comes_back_whole():
    message = output("    try: call(refuse)\n    except InputError as error: print(error)")
    assert all(part in message for part in ("a.toml", "span", "it is too long", "Shorten it"))


def test_work_is_done_here_if_the_other_process_dies():
    assert output("    print(call(crash))") == "done here"


def test_a_killed_run_leaves_no_process_behind():
    assert output("    print(call(loaded)[0], flush=True); os.kill(parent, signal.SIGKILL)") == "True"
