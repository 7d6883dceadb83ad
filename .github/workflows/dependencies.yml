name: Dependencies

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:
  # An advisory can appear when nothing here has changed.
  schedule:
    - cron: "17 5 * * 1"

permissions:
  contents: read

jobs:
  deny:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: EmbarkStudios/cargo-deny-action@v2
        with:
          command: check advisories sources
          rust-version: stable
