"""What can be checked of cibuildwheel's settings without building a wheel."""

import ast
import os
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
    return options.Options(platform, arguments, env={}).build_options(f"cp312-{BUILDS[platform]}")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
def test_the_macos_target_is_that_of_the_system(tmp_path):
    (tmp_path / "sw_vers").write_text("#!/bin/sh\necho 14.7.1\n")
    (tmp_path / "sw_vers").chmod(0o755)
    found = settings("macos").environment.as_dictionary(
        {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"},
        executor=lambda command, env: subprocess.check_output(command, env=env, text=True),
    )
    assert found["MACOSX_DEPLOYMENT_TARGET"] == "14.0"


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
