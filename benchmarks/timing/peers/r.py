"""Run one R expression on X, y and tau, timed inside R."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

SCRIPT = """
suppressMessages(library({package})); set.seed(1); n <- {n}; tau <- {quantile}
X <- matrix(readBin("X", "double", n * {d}), n); y <- readBin("y", "double", n)
curves <- X[, -ncol(X)]
seconds <- replicate({rounds}, {{
    began <- Sys.time(); fitted_coef <<- suppressWarnings({call})
    as.numeric(Sys.time() - began, units = "secs")
}})
writeBin(c(median(seconds), as.numeric(fitted_coef)), "out")
"""


def require(package):
    command = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(command, capture_output=True).returncode:
        raise ImportError(package)


def call(package, expression, design, y, quantile, threads, rounds=None):
    n, d = design.shape
    rounds = rounds or (15 if n <= 10**3 else 3 if n <= 10**5 else 1)
    with tempfile.TemporaryDirectory() as folder:
        np.ascontiguousarray(design.T).tofile(Path(folder, "X"))
        y.tofile(Path(folder, "y"))
        script = SCRIPT.format(
            package=package, n=n, d=d, quantile=quantile, rounds=rounds, call=expression
        )
        Path(folder, "fit.R").write_text(script)
        limits = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), str(threads))
        subprocess.run(["Rscript", "fit.R"], cwd=folder, env=os.environ | limits, check=True)
        seconds, *coef = np.fromfile(Path(folder, "out"))
    return np.array(coef), seconds
