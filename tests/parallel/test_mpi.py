"""Under a real launcher: the tests in tests/mpi, and how a job ends."""

import os
import shutil
from pathlib import Path

import pytest

from tests.support.runs import LORENZ, MPIRUN, ROOT, command

pytestmark = pytest.mark.skipif(
    not shutil.which(MPIRUN[0]), reason="no mpirun: set LETKF_TEST_MPIRUN"
)
FAILING = """
import importlib, sys
from mpi4py import MPI
from letkf.__main__ import main

module, owner, name = sys.argv[1].split()
if MPI.COMM_WORLD.rank == 1:
    setattr(getattr(importlib.import_module(module), owner), name, lambda *args: 1 / 0)
sys.exit(main(["run", "run.nml"]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "ranks", [3, *(pytest.param(ranks, marks=pytest.mark.slow) for ranks in (2, 7))]
)
def test_the_mpi_tests(ranks):
    done = command(
        "-m",
        "pytest",
        "--with-mpi",
        "-qx",
        "-p",
        "no:cacheprovider",
        "tests/mpi/test_ranks.py",
        ranks=ranks,
        cwd=ROOT,
    )
    assert done.returncode == 0 and done.stdout.count("5 passed") == ranks, (
        done.stdout + done.stderr
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "place",
    [
        "letkf.models.in_process InProcess forecast",
        "letkf.observations.located LocatedObservations evaluate",
        "letkf.parallel.slabs Slab scatter",
        "letkf.solver.local_transform LocalTransform update",
        "letkf.products.fields Fields write",
        "letkf.runner.restart Restart save",
    ],
)
def test_an_exception_on_one_rank_ends_the_job(place):
    Path("run.nml").write_text(LORENZ)
    done = command("-c", FAILING, place, ranks=2)
    assert done.returncode == 1 and "ZeroDivisionError" in done.stderr


def test_a_mistake_is_one_message_and_status_2():
    Path("run.nml").write_text(LORENZ)
    done = command("-m", "letkf.cycle", "run.nml", "--set", "inflation.multiplicativ=2", ranks=3)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert done.stderr.count("Did you mean 'multiplicative'?") == 1 and not Path("out").exists()


def test_processes_that_each_see_a_world_of_one_are_refused():
    Path("run.nml").write_text(LORENZ)
    done = command("-m", "letkf.cycle", "run.nml", env=os.environ | {"SLURM_STEP_NUM_TASKS": "4"})
    assert (
        done.returncode == 2 and "started 4 processes" in done.stderr and not Path("out").exists()
    )


def test_one_process_needs_no_mpi_library():
    Path("run.nml").write_text(LORENZ)
    environment = os.environ | {"MPI4PY_LIBMPI": "absent"}
    assert "no MPI library" in command("-m", "letkf", "--version", env=environment).stdout
    assert command("-m", "letkf.cycle", "run.nml", env=environment).returncode == 0


def test_ranks_that_start_cold_compile_once_between_them(tmp_path):
    script = (
        "import numpy as np; from letkf.kernels.members import moments as k;"
        " k(np.ones((2, 2)), np.empty((2, 2))); print(f'misses={len(k.stats.cache_misses)};')"
    )
    done = command("-c", script, ranks=3, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert (done.stdout.count("misses=1;"), done.stdout.count("misses=0;")) == (1, 2)
