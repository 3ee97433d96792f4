name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      image: python:3.11-bookworm # .ci/services unpacks Debian 12's Slurm and OpenSSH.
      options: --init --shm-size 1g --privileged # .ci/grid makes network namespaces.
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - name: Resolve this host's name to loopback, where the tests' Slurm listens
        run: printf '127.0.0.1 localhost %s\n::1 localhost\n' "$(hostname)" >/etc/hosts
      - run: .ci/run
