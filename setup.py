"""Builds the compiled kernels. Without a C compiler the install goes on, and NumPy serves."""

import sys

from setuptools import Extension, setup

flags = [] if sys.platform == "win32" else ["-O3", "-fno-math-errno"]
kernels = Extension(
    "cmcfd.linalg._kernels", ["cmcfd/linalg/kernels.c"], extra_compile_args=flags, optional=True
)
setup(ext_modules=[kernels])
