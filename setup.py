"""Compiles the Cython kernels and ships `configs/` inside the package. Metadata is in pyproject.toml."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

# With the stable ABI, one wheel serves Python 3.11 and all later ones. Free-threaded Python has none.
FREE_THREADED = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))
STABLE_ABI = not FREE_THREADED and os.environ.get("HMMKIT_STABLE_ABI") != "0"
# No -march flag: the kernels choose their vector code at run time, so one build serves unlike machines.
FLAGS = ["-O3", "-g0", "-std=c++17", "-fno-math-errno", "-Wno-psabi", "-Wno-unused-function"]
if sys.platform == "darwin":  # python.org's builds aim at systems older than C++17's aligned `new`
    FLAGS.append("-faligned-allocation")


class BuildWithZig(build_ext):
    """For Windows, whose own compiler lacks vector types. Zig's Clang and its C++ library come from pip."""

    def build_extension(self, kernel: Extension) -> None:
        output = Path(self.get_ext_fullpath(kernel.name))
        output.parent.mkdir(parents=True, exist_ok=True)
        machine = "aarch64" if sysconfig.get_platform() == "win-arm64" else "x86_64"
        command = [sys.executable, "-m", "ziglang", "c++", "-target", f"{machine}-windows-gnu", *FLAGS]
        command += ["-DMS_WIN64", *(f"-D{name}={value}" for name, value in kernel.define_macros)]
        command += [f"-I{folder}" for folder in (*kernel.include_dirs, *self.include_dirs)]
        version = "3" if STABLE_ABI else sysconfig.get_config_var("py_version_nodot") + "t" * FREE_THREADED
        library = Path(sys.base_prefix, "libs", f"python{version}.lib")
        subprocess.run([*command, *kernel.sources, library, "-shared", "-s", "-o", output], check=True)
        output.with_suffix(".lib").unlink(missing_ok=True)  # nothing links to a kernel


kernels = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        language="c++",
        include_dirs=["hmmkit"],
        depends=[header.as_posix() for header in Path("hmmkit").rglob("*.h")],
        extra_compile_args=FLAGS,
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
        py_limited_api=STABLE_ABI,
    )
    for source in sorted(Path("hmmkit").rglob("*.pyx"))
]
config_folders = sorted(
    {".".join(("hmmkit", *path.parent.parts)) for path in Path("configs").rglob("*.toml")}
)

setup(
    ext_modules=cythonize(kernels, build_dir="build/cython", language_level=3),
    cmdclass={"build_ext": BuildWithZig} if sys.platform == "win32" else {},
    packages=find_packages(include=["hmmkit*"]) + config_folders,
    package_dir={"hmmkit.configs": "configs"},
    package_data={"": ["*.toml", "*.pyi", "*.css", "*.html", "py.typed", "backgrounds/*", "models/*"]},
    include_package_data=False,
    options={"build_ext": {"parallel": 2}, "bdist_wheel": {"py_limited_api": "cp311"} if STABLE_ABI else {}},
)
