import itertools
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
from support import BEAM, BOTH, COMMAND, ROOT, STUDY, TRAIN, close, job_of, process, sweep

import jaxbridge as jb
from jaxbridge.sweep.checkpoints import fingerprint
from jaxbridge.sweep.execution import execute
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.workers import start_workers

pytestmark = pytest.mark.slow

# Long enough to be broken into, at the cost of one program.
LONG_AXES = {"span": {"start": 20, "stop": 30, "num": 1500}, "speed": {"start": 2, "stop": 4, "num": 16}}
LONG = STUDY.replace("span = 24\n", "").replace("[sweep]", "[sweep]\nspan = { start = 20, stop = 30, num = 1500 }")
LONG = LONG.replace("start = 30, stop = 105", "start = 2, stop = 4") + 'files = ["netcdf"]'


def test_several_devices_share_the_blocks_and_users_flags_stay():
    code = (
        "import os; from support import *; from jaxbridge.backend import programs\n"
        "found = jb.run(BEAM, TRAIN, {'span': np.linspace(24, 30, 64), 'speed': SPEEDS}, quantities=BOTH)\n"
        "used = {key[-1] for key in programs._loaded if not key[0].estimate_only}\n"
        "print(len(used), found.displacement[0, 9].item(), os.environ['XLA_FLAGS'])"
    )
    env = os.environ | {
        "XLA_FLAGS": "--xla_force_host_platform_device_count=2",
        "PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")]),
    }
    used, value, flag = subprocess.run(
        [sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True
    ).stdout.split()
    assert (used, flag) == ("2", "--xla_force_host_platform_device_count=2")
    close(float(value), sweep().displacement[9], 1e-9)


@pytest.fixture(scope="module")
def unbroken():
    return jb.run(BEAM, TRAIN, LONG_AXES, quantities=BOTH)


def test_a_run_carries_on_after_ctrl_c_a_kill_and_a_damaged_file(study, tmp_path, unbroken):
    arguments = ["run", str(study(LONG)), "--out", str(tmp_path)]
    # Saving at once makes the test independent of the machine's speed.
    eager = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from jaxbridge.sweep import checkpoints; checkpoints._SECONDS_BETWEEN_SAVES = 0\n"
        "import jaxbridge.__main__"
    )

    def saved_files():
        return sorted(tmp_path.glob(".jaxbridge/checkpoints/*/[!.]*.npz"))

    for how, code in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        earlier, running = (
            len(saved_files()),
            subprocess.Popen([sys.executable, "-c", eager, *arguments], stderr=subprocess.PIPE),
        )
        while len(saved_files()) < earlier + 3 and running.poll() is None:
            time.sleep(0.01)
        running.send_signal(how)
        assert b"Traceback" not in running.communicate()[1] and running.returncode == code
    saved_files()[0].write_bytes(saved_files()[0].read_bytes()[:-200] + bytes(200))
    # Two runs into the one folder.
    other = subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.DEVNULL)
    done = process(*arguments)
    assert (done.returncode, other.wait()) == (0, 0) and "from saved work" in done.stdout
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "results.nc"), unbroken)


def test_saved_work_is_keyed_by_the_contents_of_files(tmp_path):
    def key(load, **options):
        (tmp_path / "axles.csv").write_text(f"position [m],load [kN]\n0,{load}\n")
        return fingerprint(Job.build(BEAM, jb.Forces(train=tmp_path / "axles.csv", speed=50), **options))

    assert key(170) == key(170)
    assert len({key(170), key(171), key(170, at=0.4), key(170, solver=jb.Solver(method="rk4"))}) == 4


def test_a_dask_cluster_survives_the_loss_of_a_worker(unbroken):
    from distributed import LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, start_workers("cpu", cluster.scheduler_address) as workers:
        (address, victim), tasks = next(iter(workers.client.run(os.getpid).items())), itertools.count()

        def kill_in_mid_sweep(finished):
            if next(tasks) == 20:
                os.kill(victim, signal.SIGKILL)

        found = execute(job_of(BEAM, TRAIN, LONG_AXES, quantities=BOTH), workers, progress=kill_in_mid_sweep).outputs
        assert address not in workers.client.nthreads()
        xr.testing.assert_equal(sweep(client=workers.client), sweep())
    assert all(np.array_equal(found[name], unbroken[name]) for name in (*BOTH, "status"))
