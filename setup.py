"""Builds the compiled kernels. Without a C compiler the install goes on, and NumPy serves."""

import sys
from glob import glob

import numpy
from setuptools import Extension, setup

flags = [] if sys.platform == "win32" else ["-O3", "-fno-math-errno", "-fno-trapping-math"]
kernels = Extension(
    "cmcfd.linalg._kernels",
    sorted(glob("cmcfd/linalg/kernels/*.c")),
    depends=glob("cmcfd/linalg/kernels/*.h"),
    include_dirs=[numpy.get_include()],
    # The names that its files share must not meet those of other libraries.
    extra_compile_args=flags and [*flags, "-fvisibility=hidden"],
    optional=True,
)
vectors = Extension(
    "cmcfd._vectors",
    ["cmcfd/vectors.c"],
    include_dirs=[numpy.get_include()],
    # A fused product would leave rounding errors in the cross product of equal vectors.
    extra_compile_args=flags and [*flags, "-ffp-contract=off"],
    optional=True,
)
setup(ext_modules=[kernels, vectors])
