#!/usr/bin/env bash
# Tests hmmkit with other Pythons, dependencies, compilers and processors than the developer's.
#
# usage (on x86-64 Debian or Ubuntu, after make wheel): tests/packaging/platforms.sh [CHECK...]
#
#   source    the README's jobs: installed from the source archive and from a git URL
#   newest    all tests: the wheel, on the newest Python
#   lowest    all tests: the wheel, on the oldest Python with the lowest declared dependencies
#   baseline  the kernels' tests: the wheel, on a processor without AVX that QEMU emulates
#   clang     the kernels' tests: built by Clang
#   arm       the kernels' tests: built for 64-bit Arm by Clang and by GCC, under QEMU
#
# Together they take most of an hour. So with no CHECK, only those run whose files have changed since they last
# passed: the packaging's for the first three, and the kernels' for the rest. passed.txt records that; commit it.
#
# It installs clang, g++-aarch64-linux-gnu and qemu-user if need be, and needs micromamba for conda-forge's Pythons.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
record=$root/tests/packaging/passed.txt

stamp() { # CHECK: its name, and a checksum of the files that it depends on
    local files=(setup.py '*.pyx' '*.pxd' '*.h' tests/packaging/kernels.txt)
    case $1 in source | newest | lowest) files=(setup.py pyproject.toml MANIFEST.in) ;; esac
    echo "$1 $(cd "$root" && git ls-files -z "${files[@]}" | xargs -0 sha256sum | sha256sum | cut -c1-16)"
}

if ((!$#)); then
    for name in source newest lowest baseline clang arm; do
        if grep -qxF "$(stamp $name)" "$record"; then echo "== $name: nothing has changed since it passed"; else set -- "$@" $name; fi
    done
    (($#)) || exit 0
fi

oldest=3.11 newest=3.15
wheel=$(ls "$root"/dist/*.whl)
kernels=@tests/packaging/kernels.txt
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

python3 -m venv tools
tools/bin/pip install --quiet uv
uv=("$scratch/tools/bin/uv" --quiet --system-certs)
tar -xzf "$root"/dist/*.tar.gz --one-top-level=source --strip-components=1
# The tests, without the package: they must import the installed one.
mkdir suite
git -C "$root" ls-files -z --cached --others --exclude-standard ':!hmmkit' | tar -c -C "$root" --null -T - | tar -x -C suite

conda_python() { # FOLDER VERSION [OPTION...]
    micromamba create --quiet --yes --prefix "$scratch/$1" --channel conda-forge "${@:3}" "python=$2"
}

tests() { # PYTHON... -- OPTION...
    local python=()
    while [[ $1 != -- ]]; do python+=("$1") && shift; done
    (cd suite && "${python[@]}" -m pytest --quiet "${@:2}")
}

check_source() {
    "$root/tests/packaging/installed.sh" source
}

check_newest() {
    conda_python newest "$newest"
    "${uv[@]}" pip install --compile-bytecode --python newest/bin/python "${wheel}[test]"
    tests "$scratch/newest/bin/python" -- --numprocesses 2 --dist loadfile
}

check_lowest() {
    conda_python lowest "$oldest"
    "${uv[@]}" pip install --compile-bytecode --python lowest/bin/python --resolution lowest-direct \
        --requirements source/pyproject.toml --extra test
    "${uv[@]}" pip install --compile-bytecode --python lowest/bin/python --no-deps "$wheel"
    tests "$scratch/lowest/bin/python" -- --numprocesses 2 --dist loadfile
}

check_baseline() {
    "$root/.ci/install" qemu-x86_64:qemu-user
    python3 -m venv --without-pip baseline
    "${uv[@]}" pip install --compile-bytecode --python baseline/bin/python "$wheel" hmmlearn hypothesis pytest
    tests env -u OPENBLAS_CORETYPE qemu-x86_64 -cpu Nehalem "$scratch/baseline/bin/python" -- "$kernels"
}

built() { # NAME C++-COMPILER [VARIABLE=VALUE...]: the package goes into the folder NAME
    cp -r source "$1-source"
    env CC="$2" CXX="$2" LDCXXSHARED="$2 -shared" "${@:3}" "${uv[@]}" build --wheel --python tools/bin/python --out-dir "$1-wheel" "$1-source"
    python3 -m zipfile --extract "$1-wheel"/*.whl "$1"
}

check_clang() {
    "$root/.ci/install" clang
    built clang clang++
    readelf --string-dump=.comment clang/hmmkit/search/_search.abi3.so | grep clang
    "${uv[@]}" pip install --compile-bytecode --python tools/bin/python --requirements source/pyproject.toml hmmlearn hypothesis pytest
    tests env PYTHONPATH="$scratch/clang" "$scratch/tools/bin/python" -- "$kernels"
}

check_arm() {
    "$root/.ci/install" clang qemu-aarch64:qemu-user aarch64-linux-gnu-g++:g++-aarch64-linux-gnu
    conda_python arm "$oldest" --platform linux-aarch64
    "${uv[@]}" pip install --python tools/bin/python --python-platform aarch64-manylinux_2_28 --python-version "$oldest" \
        --target "arm/lib/python$oldest/site-packages" --requirements source/pyproject.toml hmmlearn hypothesis pytest
    local compiler
    for compiler in "clang++ --target=aarch64-linux-gnu" aarch64-linux-gnu-g++; do
        rm -rf for-arm*
        built for-arm "$compiler" CPPFLAGS="-I$scratch/arm/include/python$oldest"
        # The Gaussians' fused multiply-adds must be NEON's, on four lanes.
        aarch64-linux-gnu-objdump --disassemble for-arm/hmmkit/model/_outputs.abi3.so | grep --count --extended-regexp 'fml[as]\s+v[0-9]+\.4s'
        tests env -u OPENBLAS_CORETYPE -u PYTHONDONTWRITEBYTECODE PYTHONPATH="$scratch/for-arm" \
            qemu-aarch64 -cpu cortex-a72 -L /usr/aarch64-linux-gnu "$scratch/arm/bin/python" -- "$kernels"
    done
}

for name in "$@"; do
    echo "== $name"
    "check_$name"
    sed -i "s/^$name .*/$(stamp "$name")/" "$record"
done
