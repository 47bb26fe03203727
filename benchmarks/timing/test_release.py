"""The working tree against release 0.3, in alternation. `make bench-full` builds that beside it."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

import fqrc
from benchmarks.common import ROOT
from benchmarks.timing import release
from benchmarks.timing.measures import THREADS

FOLDER = ROOT / "build" / "last-release"


@pytest.mark.usefixtures("full_size")
@pytest.mark.skipif(not FOLDER.exists(), reason="release 0.3 is not built")
@pytest.mark.parametrize("case", release.CASES)
def test_against_the_release(timed, case):
    make, rounds, bound = release.CASES[case]
    if make is release._prices and "FQRC_DATA_DIR" not in os.environ:
        pytest.skip("needs the public data")
    warnings.simplefilter("ignore", fqrc.FitWarning)
    command = [sys.executable, release.__file__, str(list(release.CASES).index(case))]
    settings = os.environ | {"PYTHONPATH": str(FOLDER), "OMP_NUM_THREADS": str(THREADS)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=FOLDER, env=settings, **pipes) as old:
        fit = make()
        assert old.stdout.readline().startswith(str(FOLDER))
        objectives = []

        def theirs():
            print(file=old.stdin, flush=True)
            seconds, objective = map(float, old.stdout.readline().split())
            objectives.append(objective)
            return seconds

        labels = {"case": case, "bound": bound}
        record, model = timed("release", fit, rounds, theirs, rounds > 1, **labels)
    record["excess"] = np.sum(model.objective_) / objectives[-1] - 1
