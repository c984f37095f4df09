# This workflow has been checked with actionlint, but has not yet run on a hosted runner.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

env:
  # Typer colours its help and errors on GitHub even when they are piped, and tests read them.
  _TYPER_FORCE_DISABLE_TERMINAL: "1"

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    # .ci/run installs Debian's Chromium, Mosquitto and docker-compose. --init reaps the orphans of killed services.
    container:
      image: python:3.11-bookworm
      options: --init --shm-size=1g
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run

  windows-and-macos:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    env:
      # The tests that need these are left to Linux. The embedded broker is tested on all three systems.
      WORKSCAPE_TEST_WITHOUT: chromium mosquitto docker-compose
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: python -m pip install -c constraints.txt -e ".[test]"
      - name: Quick tests
        run: python -m pytest -n 3 --dist worksteal -m "not slow"
      - name: Slow tests
        run: python -m pytest -n 3 --dist worksteal -m slow
