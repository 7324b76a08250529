# Each target does its own set-up, in .venv.
PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
QUICK_TESTS := $(addprefix tests/,blind config core decay dsp io report reverb simulate test_project.py)
BUILD_PLUGIN := $(MAKE) --silent --no-print-directory -j 2 -C plugin
MINGW := x86_64-w64-mingw32
WINE := env WINEPREFIX=$(CURDIR)/.venv/windows/prefix WINEDEBUG=-all \
	WINEDLLOVERRIDES=mscoree,mshtml,winemenubuilder.exe= wine
FOR_WINDOWS := OUT=../build/plugin-windows CC=$(MINGW)-gcc-posix CXX=$(MINGW)-g++-posix \
	AR=$(MINGW)-ar RUN="$(WINE)"

.PHONY: plugin plugin-windows
.PHONY: demo test test-quick test-iem test-windows test-lowest check-pins lint settings recordings

demo: .venv/run.stamp
	$(BIN)/rtrest demo

plugin: .venv/run.stamp
	@sh tools/system_packages.sh plugin
	+$(BUILD_PLUGIN)
	@echo "The plug-in is in build/plugin. Install it with: $(BIN)/rtrest plugin install"

plugin-windows:
	@sh tools/system_packages.sh plugin-windows
	@mkdir -p .venv/windows
	+$(BUILD_PLUGIN) $(FOR_WINDOWS)

test: .venv/test.stamp
	@sh tools/system_packages.sh test
	@sh tools/pipewire.sh .venv/pipewire
	+$(BUILD_PLUGIN) all test-host
	$(BIN)/pytest -n 2 --dist loadfile

# Without CI, a test whose server is missing skips rather than fails.
test-quick: .venv/test.stamp
	@sh tools/system_packages.sh libraries
	CI= $(BIN)/pytest -n 2 --dist loadfile --quick $(QUICK_TESTS)

# FdnReverb listens on every interface, so it gets a network with nothing but loopback.
test-iem: .venv/test.stamp
	@sh tools/system_packages.sh test
	@sh tools/system_packages.sh iem
	unshare -rn sh -c 'ip link set lo up && xvfb-run -a $(BIN)/pytest -m iem -s'

# The suite in a Windows Python under Wine, and then that Python's live audio. Both get a virtual
# headset in place of this computer's own devices.
test-windows: .venv/test.stamp plugin-windows
	@sh tools/system_packages.sh test
	@sh tools/system_packages.sh windows
	+$(BUILD_PLUGIN) $(FOR_WINDOWS) test-host
	$(INSTALL) uv
	PATH="$(CURDIR)/$(BIN):$$PATH" CI= $(BIN)/python -m tests.rig \
		bash tools/windows.sh .venv/windows -m pytest -n 2 --dist loadfile
	$(BIN)/pytest -m wine

# Its kernels get a cache of their own, or the two numbas would keep replacing each other's.
test-lowest: $(LOWEST)/test.stamp
	@sh tools/system_packages.sh test
	@sh tools/pipewire.sh $(LOWEST)/pipewire
	+$(BUILD_PLUGIN) all test-host
	NUMBA_CACHE_DIR="$(CURDIR)/$(LOWEST)/kernels" $(LOWEST)/bin/pytest -n 2 --dist loadfile

check-pins: .venv/run.stamp
	$(INSTALL) uv
	PATH="$(CURDIR)/$(BIN):$$PATH" sh tools/check_pins.sh

lint: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@sh tools/system_packages.sh lint
	$(BIN)/clang-format --dry-run --Werror --style=file:plugin/.clang-format \
		plugin/*.h plugin/*pp tests/plugin/*.cpp
	cppcheck --quiet --error-exitcode=1 --std=c++17 --enable=warning,style,performance,portability \
		--suppress=useStlAlgorithm plugin/*.cpp

settings: .venv/run.stamp
	$(BIN)/python tools/settings_files.py

recordings: .venv/run.stamp
	PATH="$(CURDIR)/$(BIN):$$PATH" sh tools/recordings.sh

.venv/run.stamp: pyproject.toml constraints.txt
	@PYTHON=$(PYTHON) sh tools/system_packages.sh python
	@echo "Installing rtrest and its Python packages into .venv"
	$(PYTHON) -m venv .venv
	$(INSTALL) -e .
	@touch $@

.venv/test.stamp: .venv/run.stamp
	@echo "Installing pytest, ruff, mypy and the other test packages into .venv"
	$(INSTALL) -e ".[test]"
	@touch $@

$(LOWEST)/test.stamp: pyproject.toml tools/lowest_versions.py
	@PYTHON=$(PYTHON) sh tools/system_packages.sh python
	@echo "Installing the lowest versions that pyproject.toml allows into $(LOWEST)"
	$(PYTHON) -m venv $(LOWEST)
	$(PYTHON) tools/lowest_versions.py > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check \
		-c $(LOWEST)/lowest.txt -e ".[test]"
	@touch $@
