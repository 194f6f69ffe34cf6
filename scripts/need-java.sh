#!/usr/bin/env bash
# Installs a JDK, unless there is one.
set -euo pipefail

command -v javac > /dev/null || scripts/need.sh default-jdk-headless
