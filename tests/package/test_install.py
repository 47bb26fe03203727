"""Installs into clean environments outside the checkout. Run by `make test-install`."""

import os

import pytest

from tests.package.tools import ROOT, build_and_use_downstream, code_in, run

pytestmark = pytest.mark.skipif(
    not os.environ.get("FQRC_TEST_INSTALL"), reason="see make test-install"
)

# From its first picture on, the README needs the extras.
README = code_in("README.md").partition("model.plot_slope")[0]
WITHOUT_EXTRAS = """
import importlib.resources, importlib.util
assert not any(map(importlib.util.find_spec, ["matplotlib", "dask", "pandas"]))
assert importlib.resources.files("fqrc").joinpath("py.typed").is_file()
try:
    model.plot_slope()
except ImportError as error:
    print(error)
"""
OPENMP = """
import threadpoolctl
paths = [own["filepath"] for own in threadpoolctl.threadpool_info() if own["user_api"] == "openmp"]
assert all("site-packages" in path for path in paths) and any("fqrc" in path for path in paths)
print("own OpenMP")
"""


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_readme_runs_with_the_required_packages_alone(tmp_path, source):
    run("-m", "venv", "environment", folder=tmp_path)
    clean = {"folder": tmp_path, "python": tmp_path / "environment/bin/python"}
    target = (
        next(ROOT.glob("dist/*manylinux*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    )
    run("-m", "pip", "install", target, **clean)
    assert "'plot' extra" in run("-c", README + WITHOUT_EXTRAS, **clean)
    if source == "wheel":
        for first in (
            "import sklearn.cluster",
            "import fqrc; fqrc.solve([[1.0]] * 9, range(9), 0.5)",
        ):
            assert "own OpenMP" in run("-c", f"{first}\n{README}{OPENMP}", **clean)
    run("-m", "pip", "install", "Cython", "setuptools", **clean)
    assert build_and_use_downstream(**clean) == 71
