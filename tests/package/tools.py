"""Running documented code, and a downstream build, in another interpreter."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]

USE_DOWNSTREAM = """
import numpy as np, fqrc, fqrc.capi, resample
basis, grid = fqrc.SplineBasis(5), np.linspace(0, 1, 13) ** 2
projector = fqrc.capi.Projector(basis, grid)
X = np.random.default_rng(0).normal(size=(101, 13))
uniforms = np.random.default_rng(1).random((50, 2))
for curves in (X, np.asfortranarray(X)):
    status, design, drawn = resample.project_and_draw(projector, curves, uniforms)
    assert status == 0 and np.array_equal(design, basis.project(X, grid))
    assert np.array_equal(drawn, fqrc.AliasSampler(np.linalg.norm(design, axis=1)).draw(50, 1))
# A subclass outlives its instances, however many have died.
class InPython(resample.Labelled):
    pass
for subclass in [resample.Labelled, InPython] * 200:
    assert subclass(basis, grid).n_basis == projector.n_basis
X[70, 3] = np.nan
print(resample.project_and_draw(projector, X, uniforms)[0])
"""


def run(*arguments, folder, python=sys.executable, **variables):
    environment = os.environ | {"MPLBACKEND": "Agg"} | variables
    command = [str(python), *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def code_in(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S))


def build_and_use_downstream(folder, python=sys.executable, **variables):
    """Returns the status for a NaN in row 70."""
    shutil.copy(ROOT / "tests/package/downstream/resample.pyx", folder)
    options = {"folder": folder, "python": python, **variables}
    run("-m", "Cython.Build.Cythonize", "-i", "-3", "resample.pyx", CFLAGS="-O0", **options)
    return int(run("-c", USE_DOWNSTREAM, **options))
