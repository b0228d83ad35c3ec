name: Test and publish

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: astral-sh/setup-uv@v6
        with:
          python-version: "3.11"
          activate-environment: true
      - run: uv pip install -e ".[docs,test]" PyQt6
      - run: ruff check && ruff format --check && mypy && lint-imports
      - run: sphinx-build --fail-on-warning --nitpicky docs build/docs
      - run: uv pip install uv && python .ci/check_wheels.py
      - run: uv build
      - name: Check that the tag is the version
        if: github.ref_type == 'tag'
        run: test -f "dist/napari_nlden-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist

  test:
    needs: build
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, macos-15-intel, windows-latest]
        python: ["3.11", "3.14"]
        include:
          - { python: "3.11", qt: pyqt6 }
          - { python: "3.14", qt: pyside6 }
    steps:
      - uses: actions/checkout@v4
      - uses: astral-sh/setup-uv@v6
        with:
          python-version: ${{ matrix.python }}
          activate-environment: true
      - uses: pyvista/setup-headless-display-action@v4
        with:
          qt: true
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - name: Install the wheel as a user does
        run: |
          uv pip install dist/*.whl "napari[${{ matrix.qt }}]"
          python .ci/check_install.py
      - name: Test the installed wheel
        run: |
          uv pip install "$(ls dist/*.whl)[test]"
          python -m pytest -n auto --dist loadfile

  lowest:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make test-lowest

  publish:
    if: github.ref_type == 'tag'
    needs: [test, lowest]
    runs-on: ubuntu-latest
    environment: pypi
    permissions:
      id-token: write # PyPI's trusted publishing, which needs no stored token
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - uses: pypa/gh-action-pypi-publish@release/v1
