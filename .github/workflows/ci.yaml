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

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        node: [20, 22]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - uses: actions/setup-go@v5
        with:
          go-version: stable
          cache: false
      # The servers and tools that the tests build. These files hold their versions.
      - uses: actions/cache@v4
        with:
          path: ~/.cache/tamp
          key: tools-${{ hashFiles('test/helpers/servers/tools.ts', 'src/workers/local-server/temporal-binary.ts') }}
          restore-keys: tools-
      - run: .ci/run
