# Builds the plug-in for Linux, Windows and macOS. This workflow has never been run.
name: Plug-in

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  linux-and-windows:
    runs-on: ubuntu-latest
    container: debian:12
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - name: Build
        run: |
          apt-get update -qq && apt-get install -y -qq make
          make plugin plugin-windows
          tar -C build -czf rtrest-linux.tar.gz plugin
          tar -C build -czf rtrest-windows.tar.gz plugin-windows
          tar -C /usr -chzf libraries.tar.gz share/dpf include/kissfft
      - uses: actions/upload-artifact@v4
        with:
          name: linux-and-windows
          path: rtrest-*.tar.gz
      # macOS has no package of DPF, and the patch is for Debian's version.
      - uses: actions/upload-artifact@v4
        with:
          name: libraries
          path: libraries.tar.gz
          retention-days: 1

  macos:
    needs: linux-and-windows
    runs-on: macos-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: libraries
      - name: Build
        run: |
          tar -C "$RUNNER_TEMP" -xzf libraries.tar.gz
          make -j 3 -C plugin DPF_SOURCE="$RUNNER_TEMP/share/dpf" KISSFFT="$RUNNER_TEMP/include/kissfft"
          tar -C build -czf rtrest-macos.tar.gz plugin
      - uses: actions/upload-artifact@v4
        with:
          name: macos
          path: rtrest-macos.tar.gz
