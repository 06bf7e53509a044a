# pyproject.toml has cibuildwheel's settings. Nothing is published.
name: Wheels

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  sdist:
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: pipx run build --sdist
      - uses: actions/upload-artifact@v6
        with:
          name: sdist
          path: dist/*.tar.gz
          if-no-files-found: error

  wheels:
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        include:
          - { platform: linux, architecture: x86_64, runner: ubuntu-24.04 }
          - { platform: linux, architecture: aarch64, runner: ubuntu-24.04-arm }
          - { platform: linux, architecture: armv7l, runner: ubuntu-24.04-arm }
          - { platform: macos, architecture: arm64, runner: macos-15 }
          - { platform: macos, architecture: x86_64, runner: macos-15-intel }
          - { platform: windows, architecture: AMD64, runner: windows-2025 }
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: pip install cibuildwheel==4.4.0
      - run: cibuildwheel --platform ${{ matrix.platform }} --archs ${{ matrix.architecture }}
      - uses: actions/upload-artifact@v6
        with:
          name: wheels-${{ matrix.platform }}-${{ matrix.architecture }}
          path: wheelhouse/*.whl
          if-no-files-found: error
