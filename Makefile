# `make demo` and `make test` set up everything they need in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python

LINUX := $(filter Linux,$(shell uname -s))
SCREEN := $(DISPLAY)$(WAYLAND_DISPLAY)
# Widget tests open real windows: on a Linux machine with no screen they get a virtual one.
VIRTUAL_SCREEN := $(if $(LINUX),$(if $(SCREEN),,xvfb-run -a -s "-screen 0 1366x768x24"))

.PHONY: demo test lint check-install system

demo: .venv/installed $(if $(SCREEN),system)
	$(BIN)/python -m napari_nlden.widgets.demo

test: .venv/installed system
	$(VIRTUAL_SCREEN) $(BIN)/python -m pytest -n 2 --dist loadfile $(PYTEST_ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Build the wheel from the sdist, and use it from a clean environment outside the checkout.
check-install: .venv/installed system
	rm -rf dist
	$(BIN)/uv build --quiet --python $(BIN)/python
	set -e; clean=$$(mktemp -d); trap 'rm -rf "$$clean"' EXIT; \
	$(BIN)/uv venv --quiet --python $(BIN)/python "$$clean/env"; \
	$(BIN)/uv pip install --quiet --python "$$clean/env" dist/*.whl PySide6; \
	cd "$$clean" && $(VIRTUAL_SCREEN) env/bin/python "$(CURDIR)/.ci/check_install.py"

system:
	@sh .ci/system-packages

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(INSTALL) --editable ".[all,test]"
	touch $@
