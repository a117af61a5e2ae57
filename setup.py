"""Compiles the kernels in cython_ext. Everything else is in pyproject.toml."""

import os
from pathlib import Path

from setuptools import Extension, setup

KERNELS = Path("cython_ext/glowtrack_native")
SHARED = "glowtrack_native._cython"  # the memoryview and function support that each module would otherwise repeat
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
    "binding": False,
}
# Without contraction a recording tracks to the same poses whether or not the processor fuses multiply and add.
FLAGS = ["-g0", "-fno-math-errno", "-ffp-contract=off"]
# Cython's temporaries drop `const`, and it writes converters that nothing calls. The last keeps clang from objecting.
FLAGS += ["-Wno-discarded-qualifiers", "-Wno-unused-function", "-Wno-unknown-warning-option"]
# Modules that only set up or keep books. The others run for each pixel, blob or sample, and get -O3.
LIGHT = {"_cython", "bodies.shapes", "calibration.blob_trails", "inertial.priors"}


def extension(name: str, sources: list[Path]) -> Extension:
    level = "-O1" if name in LIGHT else "-O3"
    return Extension(
        f"glowtrack_native.{name}",
        [source.as_posix() for source in sources],
        include_dirs=[source.parent.as_posix() for source in sources],
        depends=[header.as_posix() for source in sources for header in sorted(source.parent.glob("*.h"))],
        extra_compile_args=[level, *FLAGS, *os.environ.get("GLOWTRACK_CFLAGS", "").split()],
    )


def kernels(cores: int) -> list[Extension]:
    """The blob kernel is translated apart from the rest, since a node has no other module."""
    from Cython.Build import cythonize  # slow to import, and pip asks this file several things that do not need it

    every = [extension(f"{path.parent.name}.{path.stem}", [path]) for path in sorted(KERNELS.glob("*/*.pyx"))]
    alone = [module for module in every if module.name.startswith("glowtrack_native.blobs.")]
    rest = [extension("_cython", []), *(module for module in every if module not in alone)]
    options = {"build_dir": "build", "include_path": ["cython_ext"], "compiler_directives": DIRECTIVES, "quiet": True}
    if "CYTHON_CACHE_DIR" in os.environ:
        options["cache"] = True
    return [
        *cythonize(alone, **options),
        *cythonize(rest, nthreads=cores, shared_utility_qualified_name=SHARED, **options),
    ]


if __name__ == "__main__":  # Cython's workers may import this file
    cores = os.cpu_count() or 1
    # `make` compiles in place, where it can keep what has not changed, and tells pip to leave the kernels to it.
    modules = [] if os.environ.get("GLOWTRACK_KERNELS") == "skip" else kernels(cores)
    setup(ext_modules=modules, options={"build_ext": {"parallel": cores}})
