name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: tests-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    container:
      # The ARM tests unpack Debian's packages.
      image: python:3.11-bookworm
      # The sanitizers' tests turn off address randomisation, which Docker's filter forbids.
      options: --security-opt seccomp=unconfined
    env:
      PYNQ_SNN_DATA: /tmp/test-data
      # PyTorch without CUDA, which would fill the disk.
      PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0
          persist-credentials: false
      - name: Let git read a checkout that another user made
        run: git config --system --add safe.directory '*'
      - uses: actions/cache@v5
        with:
          path: ${{ env.PYNQ_SNN_DATA }}
          key: data-${{ hashFiles('scripts/fetch_data.json') }}
      - run: python -m scripts.fetch_data "$PYNQ_SNN_DATA"
      - run: .ci/run
