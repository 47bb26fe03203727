import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fqrc._kernels import dispatch
from fqrc.datasets import load_beijing, make_curves

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    max_examples=int(os.environ.get("FQRC_EXAMPLES", 40)),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(params=dispatch.available_levels())
def level(request):
    before = dispatch.get_level()
    dispatch.set_level(request.param)
    yield request.param
    dispatch.set_level(before)


@pytest.fixture(params=["highs", "interior-point"])
def solver(request):
    return request.param


@pytest.fixture(params=["uniform", "flopt", "faopt", "two-step", "one-pass", "full"])
def method(request):
    return request.param


@pytest.fixture(scope="session")
def curves():
    """Small, and read-only so that no test or fit can change it."""
    data = make_curves(1500, n_points=30, n_basis=14, random_state=0)
    data.X.flags.writeable = data.y.flags.writeable = False
    return data


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("FQRC_DATA_DIR"):
        pytest.skip("FQRC_DATA_DIR does not name the folder of public data")
    return Path(os.environ["FQRC_DATA_DIR"])


@pytest.fixture(scope="session")
def beijing(data_dir):
    return load_beijing(data_dir / "beijing")
