# Cross-compile for 64-bit ARM, and run the kernel, solver and sampling tests under qemu.
# `make test-arm` runs this in a copy of the tree. See docs/contributing.md for what it needs.
set -eu
root="$PWD/system"
mkdir -p "$root"
for package in python3.11-minimal libpython3.11-minimal libpython3.11-stdlib libpython3.11-dev \
    libc6 libgcc-s1 libgomp1 libstdc++6 zlib1g libexpat1 libffi8 libssl3 libbz2-1.0 liblzma5 \
    libsqlite3-0 libuuid1 libcrypt1; do
    apt-get -qq download "$package:arm64"
done
for archive in ./*.deb; do dpkg-deb -x "$archive" "$root"; done

"$HOST_PYTHON" -m pip install -q --target packages --python-version 3.11 --only-binary :all: \
    --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 \
    --platform manylinux_2_26_aarch64 --platform manylinux_2_24_aarch64 \
    --platform manylinux2014_aarch64 \
    numpy scipy highspy scikit-learn threadpoolctl clarabel hypothesis pandas dask pytest pytest-xdist

CC=aarch64-linux-gnu-gcc LDSHARED="aarch64-linux-gnu-gcc -shared" \
    CFLAGS="-I$root/usr/include/python3.11 -I$root/usr/include" \
    "$HOST_PYTHON" setup.py -q build_ext --inplace

# Python takes this script for its own program, so that tests can start more of it.
cat > python <<END
#!/bin/sh
export PYTHONHOME="$root/usr" PYTHONPATH="$PWD:$PWD/packages"
exec qemu-aarch64 -cpu cortex-a72 -L "$root" -0 "$PWD/python" "$root/usr/bin/python3.11" "\$@"
END
chmod +x python
./python -c "import platform; from fqrc._kernels import dispatch as d; print(platform.machine(), d.available_levels())"
OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 FQRC_EXAMPLES="${FQRC_EXAMPLES:-10}" \
    ./python -m pytest -q -n 2 tests/kernels/test_passes.py tests/solvers/test_solve.py \
    tests/sampling/test_draws.py tests/sampling/test_probabilities.py
