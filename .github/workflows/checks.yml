name: checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "*"
      - uses: mamba-org/setup-micromamba@v2
      # The reference data may not be redistributed, so the tests that need them skip here.
      - run: CI=false bash .ci/run

  # lbar is untested on these systems. A failure here does not yet fail the checks.
  untested:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    continue-on-error: true
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install -r requirements-dev.lock .
      - run: python -m pytest tests/config tests/results tests/stages
      # On Windows the checkout is on D: and the home folder on C:.
      - name: Assess the example with its results elsewhere, and rebuild its bundle
        run: |
          results=$(python -c "import pathlib; print((pathlib.Path.home() / 'lbar results').as_posix())")
          lbar init demo && cd demo
          echo "results: $results" >> config/config.yaml
          lbar run
          lbar verify "$results"
          lbar bundle "$results"
          lbar verify bundle.zip --rebuild
