# This workflow has not run yet. Until it has, only Linux is known to work.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  lint-and-docs:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make lint docs

  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: pyproject.toml
      - run: python -m pip install --editable ".[test]"
      - if: runner.os == 'Linux'
        run: python -m pytest -n auto --maxprocesses 4
      # The CUDA emulator needs Linux. Its tests and the browser's skip without their tools only if CI is empty.
      - if: runner.os != 'Linux'
        shell: bash
        run: CI= python -m pytest -n auto --maxprocesses 4
      - run: pivcore demo
