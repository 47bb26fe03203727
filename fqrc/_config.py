"""What the library is running on."""

import platform
from importlib import metadata

from fqrc._kernels import dispatch
from fqrc._kernels.threads import thread_count


def describe() -> dict[str, str]:
    packages = ("fqrc", "numpy", "scipy", "highspy", "scikit-learn", "threadpoolctl")
    return {
        "vector instructions": dispatch.get_level(),
        "available": ", ".join(dispatch.available_levels()),
        "OpenMP": "yes" if dispatch.HAS_OPENMP else "no",
        "threads": str(thread_count()),
        "platform": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        **{package: metadata.version(package) for package in packages},
    }


def show_config() -> None:
    """Print the vector instructions, threads and library versions in use.

    Examples
    --------
    >>> show_config()  # doctest: +ELLIPSIS
    vector instructions: ...
    """
    for name, value in describe().items():
        print(f"{name}: {value}")
