"""Replacing result files, and what a run says while it waits."""

import errno
import os
import stat
import sys
import threading
import warnings
from pathlib import Path

import pytest

from jaxbridge.study.folder import staged_outputs
from jaxbridge.sweep import progress, workers


def write(out, text, *names):
    with staged_outputs(out, "run") as folder:
        for name in names:
            (folder / name).write_text(text)


def contents(out):
    return {path: path.read_text() for path in out.rglob("*") if path.is_file() and path.name != "lock"}


@pytest.mark.parametrize("hard_links", [True, False])
@pytest.mark.parametrize("locked", ["a.png", "results.csv", "stale.png"])
def test_a_file_that_is_open_elsewhere_leaves_all_the_old_ones(tmp_path, monkeypatch, locked, hard_links):
    write(tmp_path, "old", "a.png", "results.csv", "gone.png", "stale.png")
    before, replace = contents(tmp_path), Path.replace

    def refuse(*arguments):
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", lambda *paths: (refuse if tmp_path / locked in paths else replace)(*paths))
        patch.setattr(os, "link", os.link if hard_links else refuse)
        with pytest.raises(PermissionError, match=locked):
            write(tmp_path, "new", "a.png", "added.nc", "results.csv")
    assert contents(tmp_path) == before
    write(tmp_path, "new", "a.png", "added.nc", "results.csv")
    assert {path.read_text() for path in tmp_path.glob("[!.]*.*")} == {"new"}


def test_outputs_get_the_permissions_of_any_new_file(tmp_path):
    (tmp_path / "plain").mkdir()
    (tmp_path / "plain.txt").touch()
    with staged_outputs(tmp_path, "run") as folder:
        # Windows hands a folder's rights down to its files.
        assert {each.stat().st_mode for each in (folder, folder.parent)} == {(tmp_path / "plain").stat().st_mode}
        (folder / "results.csv").touch()
    assert len({stat.S_IMODE((tmp_path / name).stat().st_mode) for name in ("plain.txt", "results.csv")}) == 1


def test_progress_is_printed_into_a_pipe(monkeypatch):
    reading, writing = os.pipe()
    with open(reading) as reader, open(writing, "w") as writer, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", writer)
        patch.setattr(progress, "_FIRST_LINE_SECONDS", 0.01)
        with progress.progress_bar("Crossings", 4000) as advance:
            advance(1000)
            line = next(line for line in reader if not line.startswith("Crossings: 0 "))
    assert line.startswith("Crossings: 1,000 of 4,000 (25 %) after")


def test_a_cluster_without_workers_is_reported_and_waited_for(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(workers, "_CLUSTER_POLL_SECONDS", 0.05)
    options = {"n_workers": 0, "processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster, warnings.catch_warnings(action="always"):
        said = []
        # If nothing is said, a worker comes anyway, so that the test fails and does not hang.
        (fallback := threading.Timer(60, cluster.scale, [1])).start()
        warnings.showwarning = lambda message, *where: (said.append(str(message)), cluster.scale(1))
        with workers.start_workers("cpu", cluster.scheduler_address):
            fallback.cancel()
        assert any("has no workers" in each and cluster.scheduler_address in each for each in said)
