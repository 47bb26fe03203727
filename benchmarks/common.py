"""What the benchmarks and studies share: saved results, the machine, workers."""

import argparse
import json
import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from fqrc._config import describe

ROOT = Path(__file__).parent.parent
PUBLISHED = ROOT / "benchmarks" / "results"
SCRATCH = ROOT / "build" / "results"


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "processor": (names or [platform.processor()])[0],
        "cores": os.cpu_count(),
        **describe(),
    }


def _short(value):
    """Five digits are more than any figure here deserves, and keep the files small."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _short(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_short(item) for item in value]
    return float(f"{value:.5g}") if isinstance(value, float) else value


def save(name, rows, publish, command=None, **notes):
    """Write one record a line. Only a published result feeds the docs."""
    folder = PUBLISHED if publish else SCRATCH
    folder.mkdir(parents=True, exist_ok=True)
    if command is None:
        command = " ".join(["python -m", sys.modules["__main__"].__spec__.name, *sys.argv[1:]])
    head = {"command": command, "machine": machine(), **notes}
    _write(folder / f"{name}.jsonl", [head, *rows])


def _write(path, lines):
    path.write_text("".join(json.dumps(_short(line)) + "\n" for line in lines))
    print(f"saved {path.relative_to(ROOT)}")


def update(name, rows, key):
    """Publish some records in place of those with the same ``key``. Each names its version."""
    head, kept = load(name)
    replaced = {row[key] for row in rows}
    kept = [row for row in kept if row.get(key) not in replaced]
    version = {"fqrc": machine()["fqrc"]}
    _write(PUBLISHED / f"{name}.jsonl", [head, *(row | version for row in rows), *kept])


def load(name):
    head, *rows = map(json.loads, (PUBLISHED / f"{name}.jsonl").read_text().splitlines())
    return head, rows


def parser(description, repetitions=None):
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--publish", action="store_true", help="save for the docs")
    if repetitions:
        options.add_argument("--repetitions", type=int, default=repetitions)
    return options


def _one_thread():
    import fqrc._estimator.regressor  # noqa: F401  (loads every thread pool)

    threadpool_limits(1)


def run_all(function, cases):
    """``function(*case)`` for each case, on every core, with a progress bar."""
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=_one_thread) as pool:
        results = pool.map(function, *zip(*cases, strict=True))
        return list(tqdm(results, total=len(cases), unit="setting"))


def data_folder():
    if "FQRC_DATA_DIR" not in os.environ:
        sys.exit("Set FQRC_DATA_DIR to the folder of public data; see examples/README.md.")
    return Path(os.environ["FQRC_DATA_DIR"])


POINTS = (np.arange(200) + 0.5) / 200


def distance(values, truth):
    """The root integrated squared error on [0, 1], whose mean is the paper's IMSE."""
    return np.sqrt(np.mean((values - truth) ** 2, axis=-1))


def mean_and_error(values):
    values = np.asarray(values, dtype=float)
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))
