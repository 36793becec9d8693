# Runs the contributors' checks, and builds the packages. `.ci/run` lints this file with actionlint.
name: Check

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: rustup toolchain install 1.95.0 --profile minimal --component clippy,rustfmt && rustup default 1.95.0
      - run: cargo install --locked --debug cargo-deny --version 0.22.2
      - run: scripts/check

  packages:
    # The oldest runner gives the oldest C library, and so a binary that runs on the most systems.
    runs-on: ubuntu-22.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: rustup toolchain install 1.95.0 --profile minimal && rustup default 1.95.0
      - run: scripts/package
      - uses: actions/upload-artifact@v4
        with:
          name: packages
          path: target/packages/*
          if-no-files-found: error
