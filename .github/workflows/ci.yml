# This workflow has not been run. The script that it calls has been, as root on Debian 12 with
# Python 3.11, and the container below is chosen to match.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  # A library's new release can break a fresh install in a week when nothing here has changed.
  schedule:
    - cron: "17 5 * * 1"
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    container:
      image: python:3.11-bookworm
      # The tests kill processes, which an init must reap, and LeakSanitizer needs ptrace.
      options: --init --cap-add=SYS_PTRACE --shm-size=1g
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      # The checkout belongs to the runner's user, and the container runs as root.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: bash .ci/run
