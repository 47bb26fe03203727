"""What can be checked of cibuildwheel's settings without building a wheel."""

import ast
import shlex
import subprocess
import sys

import pytest

from tests.package.tools import ROOT

options = pytest.importorskip("cibuildwheel.options")
BUILDS = {"macos": "macosx_arm64", "linux": "manylinux_x86_64", "windows": "win_amd64"}


def settings(platform):
    arguments = options.CommandLineArguments.defaults()
    arguments.package_dir = ROOT
    return options.Options(platform, arguments, env={}).build_options(f"cp311-{BUILDS[platform]}")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
def test_libomp_is_put_where_the_macos_build_looks(tmp_path):
    (tmp_path / "micromamba").write_text('#!/bin/sh\necho "$@"\n')
    (tmp_path / "micromamba").chmod(0o755)
    found = settings("macos")
    variables = found.environment.as_dictionary({"PATH": str(tmp_path)})
    words = subprocess.check_output(found.before_all, shell=True, env=variables, text=True).split()
    assert words[words.index("-p") + 1] == variables["FQRC_LIBOMP"]
    assert variables["MACOSX_DEPLOYMENT_TARGET"] == "11.0"


def imported_by(path):
    for node in ast.parse(path.read_text("utf-8")).body:
        names = [alias.name for alias in getattr(node, "names", [])]
        if isinstance(node, ast.ImportFrom):
            names = [node.module, *(f"{node.module}.{name}" for name in names)]
        for name in names:
            if (
                name.startswith("tests")
                and (file := ROOT / f"{name.replace('.', '/')}.py").exists()
            ):
                yield from imported_by(file)
            yield name.partition(".")[0]


@pytest.mark.parametrize("platform", BUILDS)
def test_the_wheels_tests_import_only_what_is_installed(platform):
    found = settings(platform)
    paths = [ROOT / word for word in shlex.split(found.test_command) if word.startswith("tests")]
    files = [file for path in paths for file in (path.glob("*.py") if path.is_dir() else [path])]
    needed = {name for file in [ROOT / "tests/conftest.py", *files] for name in imported_by(file)}
    required = {"fqrc", "tests", "numpy", "scipy", "highspy", "sklearn", "threadpoolctl"}
    assert needed - required - sys.stdlib_module_names == set(found.test_requires)
