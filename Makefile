# Every target sets up what it needs in .venv. See docs/contributing.md.
PYTHON ?= python3
NEWEST_PYTHON ?= python3.14
.DEFAULT_GOAL := demo
BIN := $(abspath .venv/bin)
BUILD_INPUTS := pyproject.toml setup.py $(wildcard src_c/*.[ch] src_c/*/*.[ch] fqrc/*.p[xy][dx] fqrc/*/*.p[xy][dx])
# The test processes fill the cores, so idle threads must not spin.
IN_PARALLEL := -m pytest -q -n auto --maxprocesses 4 --dist loadgroup
CALM := OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1
PYTEST := $(CALM) $(BIN)/python $(IN_PARALLEL)
# The timings are set beside release 0.3, and the study of sharing beside 0.2, which did not share λ.
build/last-release: RELEASE := 9f4c388
build/release: RELEASE := 4217ae9
PEERS := pyqreg2 pinball-qr statsmodels pyfixest rehline
STUDIES := two_step coverage smoothing sharing anchors terms not_linear powell responses real_curves spectra dependence nulls contrasts designs one_pass forecasts forecaster public held_out paper

.PHONY: demo test lint bench bench-full studies docs site dist test-install test-oldest test-newest test-arm test-windows sanitize clean
.PRECIOUS: .venv/with-%

demo: .venv/with-plot
	$(BIN)/python examples/demo.py

test: .venv/with-dev
	$(PYTEST)

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint fqrc tests
	$(BIN)/mypy

bench: .venv/peers
	$(BIN)/python -m pytest -q benchmarks/timing --benchmark-columns=median,iqr,rounds

bench-full: .venv/peers build/last-release
	$(BIN)/python -m pytest -q benchmarks/timing --full-size --publish
	$(BIN)/python -m benchmarks.sizes --publish

studies: .venv/with-dev build/release
	for study in $(STUDIES); do $(BIN)/python -m benchmarks.studies.$$study --publish || exit; done
	$(BIN)/python -m benchmarks.shapes --publish
	$(BIN)/python -m benchmarks.ties --publish
	$(BIN)/python -m benchmarks.report.targets

docs: .venv/with-dev
	$(BIN)/python -m benchmarks.report

site: .venv/with-site
	$(BIN)/python -m docs.site

# `build` makes the sdist, then the wheel from that sdist. auditwheel puts OpenMP inside it.
dist: .venv/with-dev
	rm -rf dist build/wheel
	$(BIN)/python -m pip install -q auditwheel patchelf
	$(BIN)/python -m build --outdir build/wheel
	PATH="$(BIN):$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl
	cp build/wheel/*.tar.gz dist

test-install: dist
	FQRC_TEST_INSTALL=1 $(BIN)/python -m pytest -q tests/package/test_install.py

# The next four build a copy of the tree, so that the checkout's own kernels stay as they are.
copy = rm -rf build/$(1) && mkdir -p build/$(1) && \
	tar -c --exclude '*.so' --exclude __pycache__ fqrc src_c tests benchmarks docs examples \
	.github setup.py pyproject.toml README.md LICENSE CITATION.cff | tar -x -C build/$(1)

test-oldest:
	$(call copy,oldest)
	cd build/oldest && sed -n 's/.*"\([a-z][a-z-]*\)\(\[.*\]\)*>=\([0-9][0-9.]*\)[",].*/\1==\3/p' \
		pyproject.toml | grep -v -e setuptools -e ziglang > oldest.txt && $(PYTHON) -m venv .venv && \
		.venv/bin/python -m pip install -q -c oldest.txt -e ".[test]" && \
		$(CALM) .venv/bin/python $(IN_PARALLEL)

# pytest sets its own filters of warnings. The variable reaches the programs that the tests start.
DEPRECATIONS := error::DeprecationWarning error::PendingDeprecationWarning error::FutureWarning
test-newest:
	$(call copy,newest)
	cd build/newest && $(NEWEST_PYTHON) -m venv .venv && \
		.venv/bin/python -m pip install -q -e ".[test]" && \
		$(CALM) PYTHONWARNINGS=$$(echo $(DEPRECATIONS) | tr ' ' ,) \
		.venv/bin/python $(IN_PARALLEL) $(addprefix -W ,$(DEPRECATIONS))

test-arm: .venv/with-dev
	$(call copy,arm)
	cd build/arm && HOST_PYTHON=$(BIN)/python sh tests/on_arm.sh

test-windows: .venv/with-dev
	$(BIN)/python -m pip install -q ziglang
	$(BIN)/python tests/windows/run.py

# Python itself is not instrumented, so the runtimes are preloaded and leaks are not sought.
# Recording where each block was allocated is slow. To trace a report, take out malloc_context_size.
SANITIZED = ASAN_OPTIONS=detect_leaks=0:malloc_context_size=0 \
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)"
sanitize: .venv/with-dev
	$(call copy,sanitize)
	cd build/sanitize && CC=gcc FQRC_SANITIZE=1 $(BIN)/python setup.py -q build_ext --inplace
	cd build/sanitize && $(SANITIZED) $(PYTEST) --ignore tests/package --ignore tests/statistics/test_studies.py
	cd build/sanitize && levels=$$($(SANITIZED) $(BIN)/python -c \
		"from fqrc._kernels import dispatch; print(*dispatch.available_levels()[:-1])") && \
		for level in $$levels; do FQRC_SIMD=$$level $(SANITIZED) $(PYTEST) \
		tests/sampling tests/all_rows || exit; done

clean:
	rm -rf build dist .venv *.egg-info
	find fqrc -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-%: $(BUILD_INPUTS) | $(BIN)/python
	@echo "Installing the dependencies and compiling the kernels. This takes a few minutes."
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

build/release build/last-release: | .venv/with-dev
	mkdir -p $@ && git archive $(RELEASE) | tar -x -C $@
	cd $@ && $(BIN)/python setup.py -q build_ext --inplace

# A peer that cannot be installed is skipped by name.
.venv/peers: .venv/with-dev
	for peer in $(PEERS); do $(BIN)/python -m pip install -q $$peer || true; done
	touch $@
