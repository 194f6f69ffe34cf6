#!/usr/bin/env bash
# Usage: need-python.sh NAME REQUIREMENT...  Installs packages from PyPI into .cache/NAME, unless it is there.
set -euo pipefail

venv=.cache/$1
[[ $(cat "$venv/installed" 2>/dev/null) != "${*:2}" ]] || exit 0
python3 -c 'import ensurepip' 2>/dev/null || scripts/need.sh python3-venv
python3 -m venv "$venv"
"$venv/bin/python" -m pip install --quiet --disable-pip-version-check "${@:2}"
echo "${*:2}" > "$venv/installed"
