"""The C files compile where GNU C's extensions are missing."""

import shutil
import subprocess

import pytest

from tests.package.tools import ROOT


@pytest.mark.parametrize(
    ("compiler", "flags", "names"),
    [("tcc", ["-Wall", "-Werror"], "*"), ("gcc", ["-std=c99", "-pedantic-errors"], "plain")],
)
def test_the_kernels_compile(tmp_path, compiler, flags, names):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    sources = [*(ROOT / "src_c").glob(f"{names}.c"), *(ROOT / "src_c").glob("fits/*.c")]
    assert ROOT / "src_c" / "plain.c" in sources
    for source in sources:
        command = [compiler, *flags, "-c", source, "-o", tmp_path / "kernels.o"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
