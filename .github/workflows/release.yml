name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

env:
  RUSTUP_TOOLCHAIN: "1.95"

jobs:
  checks:
    uses: ./.github/workflows/ci.yml

  dependencies:
    uses: ./.github/workflows/dependencies.yml

  archive:
    strategy:
      matrix:
        # An older system, as the executables need a C library at least as new as their builder's.
        runner: [ubuntu-22.04, ubuntu-22.04-arm]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: cargo build --release --locked
      - name: Check that the tag is the version, and that the executables work
        run: |
          test "$(target/release/tetrad --version)" = "tetrad ${GITHUB_REF_NAME#v}"
          target/release/tetrad test --std
      - name: Pack
        run: |
          name="tetrad-${GITHUB_REF_NAME#v}-$(uname -m)-linux"
          mkdir "$name"
          cp target/release/{tetrad,tetradc,tetrad-vm} "$name"
          git archive HEAD README.md SECURITY.md docs examples lang-spec scripts stdlib | tar -x -C "$name"
          tar -czf "$name.tar.gz" "$name"
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.runner }}
          path: tetrad-*.tar.gz
          if-no-files-found: error

  draft:
    needs: [checks, dependencies, archive]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - name: Draft the release, for a maintainer to publish
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          sha256sum tetrad-*.tar.gz > SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes tetrad-*.tar.gz SHA256SUMS
