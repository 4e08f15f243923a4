name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

# The registry tables may not be redistributed, so the tests that read them skip here, and the
# published tables are regenerated from the bundled, model-generated incidence.
jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    strategy:
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: sudo apt-get update && sudo apt-get install -y --no-install-recommends r-base-core r-cran-jsonlite r-cran-rpact
      - run: make lint
      - run: make test

  tables:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
          cache: pip
      - run: make tables
      - uses: actions/upload-artifact@v7
        if: always()
        with:
          name: tables
          path: results/
