#!/usr/bin/env bash
# Usage: on-node.sh MAJOR COMMAND...  Runs a command with another version of Node first on PATH.
set -euo pipefail

[[ $(node --version) != "v$1."* ]] || exec "${@:2}"

prefix=$PWD/.cache/node$1
package=$(node -p '`node-${process.platform === "darwin" && process.arch === "arm64" ? "bin-" : ""}${process.platform}-${process.arch}`')
[[ -x $prefix/node_modules/$package/bin/node ]] || npm install --prefix "$prefix" --no-save --no-package-lock "$package@$1"
export PATH=$prefix/node_modules/$package/bin:$PATH
[[ $(node --version) == "v$1."* ]]
exec "${@:2}"
