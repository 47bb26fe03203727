"""Build the compiled kernels. The package's metadata is in pyproject.toml.

FQRC_OPENMP=0 builds without OpenMP. FQRC_SANITIZE=1 adds AddressSanitizer,
UndefinedBehaviorSanitizer and Cython's bounds checks.
"""

import os
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

SANITIZE = os.environ.get("FQRC_SANITIZE") == "1"

# Neither -march=native nor fast-math: the binary must run anywhere and see NaN.
FLAGS = ["-O3", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


class BuildKernels(build_ext):
    def has_openmp(self) -> bool:
        if os.environ.get("FQRC_OPENMP") == "0":
            return False
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <omp.h>\nint main(void) { return !omp_get_max_threads(); }")
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                self.warn("this compiler has no OpenMP, so the kernels will use one thread")
                return False
        return True

    def build_extensions(self) -> None:
        shared = ["-fopenmp"] * self.has_openmp() + SANITIZERS * SANITIZE
        checks = ["-O1", "-g", "-fno-wrapv"] if SANITIZE else ["-g0", "-fno-wrapv"]
        for extension in self.extensions:
            extension.extra_compile_args = FLAGS + shared + checks
            extension.extra_link_args = shared
        super().build_extensions()


def extension(source: Path) -> Extension:
    # Only one module holds the C kernels; the others reach them through it.
    kernels = sorted(map(str, Path("src_c").glob("*.c"))) if source.stem == "dispatch" else []
    headers = Path("src_c").glob("*.h" if kernels else "fqrc.h")
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(source), *kernels],
        include_dirs=["src_c"],
        depends=sorted(map(str, headers)),
    )


setup(
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("fqrc").rglob("*.pyx"))],
        build_dir="build/checked" if SANITIZE else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "initializedcheck": SANITIZE,
            "wraparound": False,
            "cdivision": True,
            "show_performance_hints": False,
        },
    ),
    cmdclass={"build_ext": BuildKernels},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
