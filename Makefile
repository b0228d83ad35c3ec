# `make demo` and `make test` set up everything they need in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python

LINUX := $(filter Linux,$(shell uname -s))
SCREEN := $(DISPLAY)$(WAYLAND_DISPLAY)
# Widget tests open real windows: on a Linux machine with no screen they get a virtual one.
VIRTUAL_SCREEN := $(if $(LINUX),$(if $(SCREEN),,xvfb-run -a -s "-screen 0 1366x768x24"))
# In the order of the files: xdist would put those with few tests last, and they are the slow ones.
TESTS = -n 2 --dist loadfile --no-loadscope-reorder $(PYTEST_ARGS)

.PHONY: demo test lint docs weights check-install check-git-install check-wheels check-windows check-arm test-lowest system

demo: .venv/installed $(if $(SCREEN),system)
	$(BIN)/python docs/demo.py

test: .venv/installed system
	$(VIRTUAL_SCREEN) $(BIN)/python -m pytest $(TESTS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site. Every warning is an error, and a broken link is a warning.
docs: .venv/docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --nitpicky docs build/docs
	@echo "The manual is in build/docs/index.html."

# Every learned file from scratch; see docs/contributing/recipes.md. No recipe depends on another.
RECIPES ?= noise presets ratio joining
TRAINING := $(if $(QUICK),--quick --output build/quick,--output src/napari_nlden/models)

weights: .venv/installed $(if $(filter joining,$(RECIPES)),.venv/torch)
	set -e; for recipe in $(RECIPES); do $(BIN)/python -m recipes.$$recipe $(TRAINING); done
	$(if $(QUICK),,$(BIN)/python -m recipes.vectors)

# A recipe's start that makes an empty environment, $$env, outside the checkout.
CLEAN := set -e; clean=$$(mktemp -d); trap 'rm -rf "$$clean"' EXIT; env="$$clean/env"; \
	$(BIN)/uv venv --quiet --python $(BIN)/python "$$env"
INSTALL_CLEAN := $(BIN)/uv pip install --quiet --python "$$env"
USE_CLEAN := cd "$$clean" && $(VIRTUAL_SCREEN) env/bin/python "$(CURDIR)/.ci/check_install.py"

# Build the wheel from the sdist, and use it as the plugin manager leaves it: with no extra.
check-install: .venv/installed system
	rm -rf dist
	$(BIN)/uv build --quiet --python $(BIN)/python
	$(CLEAN); $(INSTALL_CLEAN) dist/*.whl PySide6-Essentials; $(USE_CLEAN)

# The same for the last commit, from a git URL.
check-git-install: .venv/installed system
	$(CLEAN); $(INSTALL_CLEAN) "napari-nlden[all] @ git+file://$(CURDIR)@$$(git rev-parse HEAD)"; \
	$(USE_CLEAN)

# Resolve for every system and Python that we support, and look for anything without a wheel.
check-wheels: .venv/installed
	$(BIN)/python .ci/check_wheels.py

# The wheel as on Windows, under Wine, and as on ARM, under qemu. Each names what it needs installed.
check-windows: .venv/installed
	$(BIN)/python -u .ci/check_system.py windows

check-arm: .venv/installed
	$(BIN)/python -u .ci/check_system.py arm

# The tests, with the oldest release of each dependency that pyproject.toml allows.
test-lowest: .venv/installed system
	$(CLEAN); \
	$(BIN)/uv pip compile --quiet --python $(BIN)/python --resolution lowest-direct \
		--extra cluster --extra formats --output-file "$$clean/lowest.txt" pyproject.toml; \
	$(INSTALL_CLEAN) --compile-bytecode --constraint "$$clean/lowest.txt" --editable ".[all,test]"; \
	NUMBA_CACHE_DIR="$$clean/numba" $(VIRTUAL_SCREEN) "$$env/bin/python" -m pytest $(TESTS)

system:
	@sh .ci/system-packages

.venv/docs: .venv/installed
	$(INSTALL) --editable ".[docs]"
	touch $@

.venv/torch: .venv/installed
	$(INSTALL) --editable ".[recipes]"
	touch $@

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(INSTALL) --editable ".[all,test]"
	touch $@
