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
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - run: rustup toolchain install 1.95.0 --profile minimal --component clippy,rustfmt && rustup default 1.95.0
      - run: cargo install --locked --debug cargo-deny --version 0.22.2
      - run: scripts/check

  packages:
    runs-on: ubuntu-24.04
    # A binary that is built on Debian 12 needs only glibc 2.34, whatever the runner has.
    container: rust:1.95.0-bookworm
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - run: scripts/package
      - uses: actions/upload-artifact@v7
        with:
          name: packages
          path: target/packages/*
          if-no-files-found: error
