"""`make test-windows`: the vector levels as Windows wheels get them, run under Wine.

MSVC itself may not be used here, so MinGW's headers and runtime, from ziglang, stand in for it.
"""

import os
import runpy
import subprocess
import sys
from pathlib import Path

FOLDER = Path("build", "windows").resolve()

if __name__ == "__main__":
    objects = runpy.run_path("setup.py")["levels_for_msvc"](FOLDER)
    sources = ["tests/windows/levels.c", *(f"src_c/{n}.c" for n in ("dispatch", "plain", "cells"))]
    # MSVC hardly vectorises the plain level, so neither may its stand-in.
    flags = ["-O2", "-fno-vectorize", "-fno-slp-vectorize", "-mxsave", "-DFQ_LINKED_LEVELS"]
    compiler = [sys.executable, "-m", "ziglang", "cc", "-target", "x86_64-windows-gnu", "-Isrc_c"]
    program = FOLDER / "levels.exe"
    subprocess.run([*compiler, *flags, *sources, *objects, "-o", program], check=True)
    settings = {"WINEPREFIX": str(FOLDER / "wine"), "WINEDEBUG": "-all"}
    sys.exit(subprocess.run(["wine", program], env=os.environ | settings).returncode)
