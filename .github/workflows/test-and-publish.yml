name: Test and publish

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

env:
  QT_LIBRARIES: >-
    libgl1 libegl1 libglib2.0-0 libxkbcommon-x11-0 libdbus-1-3 libfontconfig1 fonts-dejavu-core

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        qt: [pyqt6, pyside6]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: astral-sh/setup-uv@v6
        with:
          python-version: "3.11"
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y $QT_LIBRARIES
      - run: uv venv
      - run: uv pip install -e ".[test]" "napari[${{ matrix.qt }}]"
      - run: uv run --no-sync pytest

  lint-and-package:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: astral-sh/setup-uv@v6
        with:
          python-version: "3.11"
      - run: sudo apt-get update && sudo apt-get install -y $QT_LIBRARIES
      - run: uv sync --extra all --extra test --group lint
      - run: uv run --no-sync ruff check
      - run: uv run --no-sync ruff format --check
      - run: uv run --no-sync mypy
      - run: uv run --no-sync lint-imports
      - run: .ci/check-wheels
      - run: .ci/check-packaging --all

  # Needs this repository and the environment "pypi" to be a trusted publisher on PyPI.
  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [test, lint-and-package]
    runs-on: ubuntu-latest
    environment: pypi
    permissions:
      contents: read
      id-token: write
    steps:
      - uses: actions/checkout@v4
      - uses: astral-sh/setup-uv@v6
      - run: uv build
      - name: Check that the tag is the package's version
        run: test -f "dist/napari_ripley-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: pypa/gh-action-pypi-publish@release/v1
