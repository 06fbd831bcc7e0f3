# SPDX-License-Identifier: GPL-2.0
#
# This workflow runs the series under KVM. It has been checked with actionlint, but has never run.
name: KVM

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  guest:
    name: make ${{ matrix.target }}
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        target: [run, test]
    env:
      # Without this, the scripts would quietly use the emulator if KVM does not work.
      ACCEL: kvm
    defaults:
      run:
        # Naming the shell makes a pipeline fail if any of its commands does.
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false

      - name: Let the runner's user use KVM
        # Installing QEMU makes udev set the mode of the device again, so this needs a rule.
        run: |
          echo 'KERNEL=="kvm", MODE="0666"' | sudo tee /etc/udev/rules.d/99-kvm.rules
          sudo udevadm control --reload
          sudo chmod 666 /dev/kvm

      - name: make ${{ matrix.target }}
        run: make ${{ matrix.target }} 2>&1 | tee output.txt

      - name: Show the result
        if: ${{ !cancelled() }}
        run: sed 's/^/    /' output.txt >>"$GITHUB_STEP_SUMMARY"

      - name: Keep the logs
        if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v4
        with:
          name: logs-${{ matrix.target }}
          path: build/logs/
