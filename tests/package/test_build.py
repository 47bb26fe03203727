"""What setup.py promises, as far as can be seen without compiling."""

import runpy
import sysconfig
import tomllib

import pytest

import fqrc
from tests.package.tools import ROOT

setuptools = pytest.importorskip("setuptools")
pytest.importorskip("Cython")


@pytest.fixture
def script():
    return runpy.run_path(str(ROOT / "setup.py"))


def test_the_stable_abi_is_that_of_the_oldest_python(script):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    major, minor = project["requires-python"].removeprefix(">=").split(".")
    assert script["ABI_TAG"] == f"cp{major}{minor}"
    assert int(script["ABI_VERSION"], 16) == (int(major) << 24) + (int(minor) << 16)


@pytest.mark.parametrize("stable", [True, False])
def test_an_earlier_build_cannot_hide_a_stable_module(script, tmp_path, stable):
    module = setuptools.Extension("package.kernel", [], py_limited_api=stable)
    command = script["BuildKernels"](setuptools.Distribution({"ext_modules": [module]}))
    command.ensure_finalized()
    (tmp_path / "package").mkdir()
    own_version = tmp_path / "package" / f"kernel{sysconfig.get_config_var('EXT_SUFFIX')}"
    own_version.touch()
    built = tmp_path / command.get_ext_filename(module.name)
    built.touch()

    command.remove_shadows(str(tmp_path))

    assert list((tmp_path / "package").iterdir()) == [built]
    assert (built != own_version) == stable


def test_the_citation_names_this_version():
    lines = (ROOT / "CITATION.cff").read_text("utf-8").splitlines()
    assert f"version: {fqrc.__version__}" in lines
