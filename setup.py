"""Builds the optional C++ kernel. The metadata is in setup.cfg."""

import os
from glob import glob

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import setup

SOURCES = "sionna_ovep/engines/native/csrc"
# No -ffast-math: the kernel detects NaN. No -march: each source file selects its instruction set.
FLAGS = ["-O3", "-Wall", "-Wextra", "-ffp-contract=fast", "-fno-math-errno", "-pthread"]

ParallelCompile().install()
setup(
    ext_modules=[
        Pybind11Extension(
            "sionna_ovep.engines.native._kernel",
            sorted(glob(f"{SOURCES}/**/*.cpp", recursive=True)),
            depends=sorted(glob(f"{SOURCES}/**/*.h", recursive=True)),
            cxx_std=17,
            extra_compile_args=[*FLAGS, *os.environ.get("SIONNA_OVEP_CXXFLAGS", "").split()],
            extra_link_args=["-pthread"],
            # Without a compiler the install goes on, and the tensor engine does the work.
            optional=True,
        )
    ]
)
