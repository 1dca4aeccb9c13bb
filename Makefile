# Each target first sets up what it needs, in .venv. PYTHON=python3.12 picks the interpreter.
PYTHON ?= python3
VENV ?= .venv
TESTS ?= --ignore=test/ros --numprocesses=auto --maxprocesses=4 --dist=loadfile
export PYTHON
# uv makes no bytecode, so Python must keep its own, or each process takes seconds more to start.
unexport PYTHONDONTWRITEBYTECODE

BIN := $(VENV)/bin
SIDE_BY_SIDE := --jobs=3 --output-sync=target --no-print-directory
# Debian's names. Open3D needs the libraries; the tests open a browser, a window and a network.
TEST_PACKAGES := chromium git iproute2 libegl1 libgl1 libgl1-mesa-dri \
	libidn2-0 libudev1 libusb-1.0-0 libx11-6 xauth xvfb

# uv is many times faster, but does not know of an index that only pip is configured for.
WANTED = --quiet --editable ".[all,$*]" $(PIN)
INSTALL = $(BIN)/uv pip install --python $(BIN)/python $(WANTED) || $(BIN)/pip install $(WANTED)

# Installs the packages that are missing, on a system that has apt.
apt_install = command -v apt-get >/dev/null || exit 0; \
	missing=$$(for name in $(1); do \
		dpkg-query -W -f '$${Status}\n' $$name 2>/dev/null | grep -q 'ok installed' || echo $$name; \
	done); \
	[ -n "$$missing" ] || exit 0; \
	echo "Installing with apt:" $$missing; \
	apt="$$([ $$(id -u) = 0 ] || echo sudo) env DEBIAN_FRONTEND=noninteractive apt-get -qq"; \
	$$apt update && $$apt install -y --no-install-recommends $$missing >/dev/null

.PHONY: demo test lint test-python test-ros test-bounds test-numpy1 test-oldest picture \
	kernels setup setup-peers setup-ros setup-system clean

demo: setup
	$(BIN)/fmcw-lio demo --out out/demo --seconds 10 --overwrite

# The ROS tests mostly wait for messages, so the rest runs beside them.
test: setup-system $(VENV)/.has-dev
	@$(MAKE) $(SIDE_BY_SIDE) lint kernels setup-ros
	@echo "Running the ROS tests and the Python tests. Each reports when it has finished."
	@$(MAKE) $(SIDE_BY_SIDE) test-ros test-python

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# Compiling first spares each test process from compiling the same kernels.
kernels: $(VENV)/.has-dev
	$(BIN)/fmcw-lio compile

# `nice` lets the ROS tests go first.
test-python: setup-system kernels
	nice $(BIN)/python -m pytest $(TESTS)

test-ros: setup-system
	tools/with-ros --isolated python -m pytest test/ros

# `test` checks the indices of the decoder's kernels. This checks all, and so compiles them anew.
test-bounds:
	NUMBA_BOUNDSCHECK=1 $(MAKE) test-python

# NumPy 1.26 is that of ROS 2 Jazzy. It needs Python 3.10 to 3.12.
test-numpy1:
	$(MAKE) test-python VENV=.venv-numpy1 PIN='"numpy==1.26.*"'

# The lower bounds in setup.py, or the oldest wheels that this Python has: 3.10 has them all.
test-oldest: setup-system | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --seed --python $(PYTHON) .venv-oldest
	$(BIN)/uv pip install --quiet --python .venv-oldest --resolution lowest-direct \
		--only-binary :all: --editable ".[all,testing]"
	.venv-oldest/bin/python -m pytest $(TESTS)

picture: setup
	$(BIN)/fmcw-lio demo --out out/demo --overwrite
	$(BIN)/python -m benchmarks.picture out/demo docs/images/tunnel.png
	$(BIN)/fmcw-lio simulate crossing --out out/crossing --overwrite
	$(BIN)/fmcw-lio run out/crossing/bag --out out/crossing/result --overwrite
	$(BIN)/python -m benchmarks.objects_picture out/crossing/result docs/images/objects.png

setup: $(VENV)/.has-all

setup-peers: $(VENV)/.has-peers

setup-ros:
	tools/with-ros true

setup-system:
	@$(call apt_install,$(TEST_PACKAGES))

$(VENV)/.has-%: setup.py | $(BIN)/uv
	@echo "Installing fmcw_lio[$*] in $(VENV)"
	@$(INSTALL)
	@touch $@

$(BIN)/uv:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || { $(call apt_install,python3 python3-venv); }
	$(PYTHON) -m venv $(VENV)
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

clean:
	rm -rf .venv .venv-* .*_cache build dist *.egg-info
