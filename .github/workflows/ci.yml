name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    env:
      # torch's CPU build, which spares gigabytes of CUDA.
      PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # LHAPDF, Pythia 8 and the old Pythons come from conda-forge.
      - uses: mamba-org/setup-micromamba@v2
      - run: .ci/run

  wheel:
    # The wheel needs a C library no older than the one it was built on.
    runs-on: ubuntu-22.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.10"
      - run: make compilers
      - run: python -m pip install build
      - run: python -m build
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - name: The same wheel runs on a later Python
        working-directory: dist
        run: |
          python -m pip install torch --index-url https://download.pytorch.org/whl/cpu
          python -m pip install ./*-cp310-abi3-*.whl
          python ../examples/integrate.py
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist/
