"""Compiles the Cython kernels and ships `configs/` inside the package. Metadata is in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

# No -march flag: the kernels choose their vector code at run time, so one build serves unlike machines.
kernels = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        language="c++",
        include_dirs=["hmmkit"],
        depends=[str(header) for header in Path("hmmkit").rglob("*.h")],
        extra_compile_args=[
            "-O3",
            "-g0",
            "-std=c++17",
            "-fno-math-errno",
            "-Wno-psabi",
            "-Wno-unused-function",
        ],
    )
    for source in sorted(Path("hmmkit").rglob("*.pyx"))
]
config_folders = sorted(
    {".".join(("hmmkit", *path.parent.parts)) for path in Path("configs").rglob("*.toml")}
)

setup(
    ext_modules=cythonize(kernels, build_dir="build/cython", language_level=3),
    packages=find_packages(include=["hmmkit*"]) + config_folders,
    package_dir={"hmmkit.configs": "configs"},
    package_data={"": ["*.toml", "*.pyi", "*.css", "*.html", "py.typed", "backgrounds/*", "models/*"]},
    include_package_data=False,
    options={"build_ext": {"parallel": 2}},
)
