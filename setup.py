"""Build the compiled kernels. The package's metadata is in pyproject.toml.

FQRC_OPENMP=0 builds without OpenMP, and FQRC_LIBOMP names the folder of libomp on macOS.
FQRC_SANITIZE=1 adds AddressSanitizer, UndefinedBehaviorSanitizer and Cython's bounds checks.

The modules keep to Python 3.11's stable ABI, so one wheel serves every later Python. A Python that
has no such ABI, as the free-threaded ones do not, gets modules of its own.

MSVC has no vector types. So beside it the vector levels are compiled by the Clang in ziglang, for
MSVC's own ABI and with no system's headers, and MSVC links them. If that fails they are left out,
unless FQRC_REQUIRE_VECTORS=1, as it is for wheels.
"""

import importlib.util
import os
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

SANITIZE = os.environ.get("FQRC_SANITIZE") == "1"
FREE_THREADED = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))
STABLE_ABI = sys.implementation.name == "cpython" and not FREE_THREADED
# 3.11 is the first Python whose stable ABI has the buffer protocol, which memoryviews need.
ABI_TAG = "cp311"
ABI_VERSION = "0x030B0000"
# Cython writes this module. It holds the code of memoryviews, which takes longer to compile than
# most of the modules that use it.
RUNTIME = "fqrc._kernels.runtime"

# Neither -march=native nor fast-math: the binary must run anywhere and see NaN.
GNU = ["-O3", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]
MSVC = ["/O2", "/std:c11", "/fp:precise"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
# Where conda, Homebrew and MacPorts put the OpenMP that Apple's compiler lacks.
LIBOMP_FOLDERS = [
    *filter(None, [os.environ.get("FQRC_LIBOMP"), os.environ.get("CONDA_PREFIX")]),
    *("/opt/homebrew/opt/libomp", "/usr/local/opt/libomp", "/opt/local"),
]
VECTOR_LEVELS = {
    "portable": [],
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx2", "-mfma", "-mavx512f", "-mavx512dq"],
}
Flags = tuple[list[str], list[str]]


def ways_to_openmp(msvc: bool) -> Iterator[Flags]:
    """Flags for the compiler and for the linker, to be tried in turn."""
    yield (["/openmp"], []) if msvc else (["-fopenmp"], ["-fopenmp"])
    for folder in LIBOMP_FOLDERS if sys.platform == "darwin" else ():
        for header in Path(folder, "include").glob("**/omp.h"):
            library = Path(folder, "lib", header.parent.relative_to(Path(folder, "include")))
            linking = [f"-L{library}", f"-Wl,-rpath,{library}", "-lomp"]
            yield ["-Xpreprocessor", "-fopenmp", f"-I{header.parent}"], linking


def levels_for_msvc(folder: Path) -> list[str]:
    """Their object files. Raises ``OSError`` or ``CalledProcessError`` if there can be none."""
    found = importlib.util.find_spec("ziglang")
    if not (found and found.origin):
        raise OSError("ziglang is not installed")
    clang = [sys.executable, "-m", "ziglang", "clang", "--target=x86_64-pc-windows-msvc", *GNU]
    alone = ["-ffreestanding", "-nostdinc", "-fno-stack-protector"]
    alone += ["-isystem", str(Path(found.origin).parent / "lib" / "include")]
    folder.mkdir(parents=True, exist_ok=True)
    objects = [str(folder / f"{level}-by-clang.obj") for level in VECTOR_LEVELS]
    for target, (level, flags) in zip(objects, VECTOR_LEVELS.items(), strict=True):
        subprocess.run([*clang, *alone, *flags, "-c", f"src_c/{level}.c", "-o", target], check=True)
    return objects


class BuildKernels(build_ext):
    def openmp(self, msvc: bool) -> Flags:
        if os.environ.get("FQRC_OPENMP") == "0":
            return [], []
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <omp.h>\nint main(void) { return !omp_get_max_threads(); }")
            for compiling, linking in ways_to_openmp(msvc):
                with suppress(CompileError, LinkError):
                    objects = self.compiler.compile([str(source)], folder, extra_postargs=compiling)
                    self.compiler.link_executable(objects, "probe", folder, extra_postargs=linking)
                    return compiling, linking
        self.warn("found no OpenMP, so the kernels will use one thread; on macOS, install libomp")
        return [], []

    def link_levels(self) -> None:
        (kernels,) = (own for own in self.extensions if own.name.endswith(".dispatch"))
        try:
            kernels.extra_objects = levels_for_msvc(Path(self.build_temp))
        except (OSError, subprocess.CalledProcessError) as error:
            if os.environ.get("FQRC_REQUIRE_VECTORS") == "1":
                raise
            return self.warn(f"the kernels get only the plain level, which is slower: {error}")
        kernels.define_macros.append(("FQ_LINKED_LEVELS", None))
        kernels.sources = [name for name in kernels.sources if Path(name).stem not in VECTOR_LEVELS]

    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        if msvc and self.plat_name == "win-amd64":
            self.link_levels()
        compiling, linking = self.openmp(msvc)
        checks = ["-O1", "-g", *SANITIZERS] if SANITIZE else ["-g0"]
        for extension in self.extensions:
            extension.extra_compile_args = compiling + (
                MSVC if msvc else [*GNU, "-fno-wrapv", *checks]
            )
            extension.extra_link_args = linking + SANITIZERS * SANITIZE
        super().build_extensions()

    def remove_shadows(self, root: str) -> None:
        """Python would import a module that was built for its own version before a stable one."""
        suffix = sysconfig.get_config_var("EXT_SUFFIX")
        for extension in self.extensions:
            if extension.py_limited_api:
                Path(root, extension.name.replace(".", "/") + suffix).unlink(missing_ok=True)

    def run(self) -> None:
        super().run()
        self.remove_shadows(self.build_lib)
        if self.inplace:
            self.remove_shadows(".")


def extension(source: Path) -> Extension:
    # One module holds the vector kernels, and the others reach them through it.
    folder = {"dispatch": Path("src_c"), "fits": Path("src_c", "fits")}.get(source.stem)
    kernels = sorted(map(str, folder.glob("*.c"))) if folder else []
    headers = {Path("src_c", "fqrc.h"), *(folder.glob("*.h") if folder else ())}
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(source), *kernels],
        include_dirs=["src_c"],
        depends=sorted(map(str, headers)),
    )


def modules() -> list[Extension]:
    written = [extension(source) for source in sorted(Path("fqrc").rglob("*.pyx"))]
    translated = cythonize(
        [*written, Extension(RUNTIME, [])],
        build_dir="build/checked" if SANITIZE else "build/cython",
        shared_utility_qualified_name=RUNTIME,
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "initializedcheck": SANITIZE,
            "wraparound": False,
            "cdivision": True,
            "show_performance_hints": False,
        },
    )
    if STABLE_ABI:
        for module in translated:
            module.py_limited_api = True
            module.define_macros = [("Py_LIMITED_API", ABI_VERSION)]
    return translated


if __name__ == "__main__":
    options = {"build_ext": {"parallel": os.cpu_count()}}
    if STABLE_ABI:
        options["bdist_wheel"] = {"py_limited_api": ABI_TAG}
    setup(ext_modules=modules(), cmdclass={"build_ext": BuildKernels}, options=options)
