# shellcheck shell=bash
# Sourced by the other scripts: installs Debian packages, and gives QGIS a throwaway profile.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# PyQGIS belongs to Debian's own Python, which may not be the first python3 on the path.
system_python=/usr/bin/python3

# Without OpenBLAS, Debian's numpy falls back on the far slower reference BLAS.
runtime_packages=(qgis python3-qgis qgis-providers python3-gdal python3-scipy libopenblas0-pthread)

as_root() {
    if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

install_missing() {
    local package missing=()
    if ! command -v dpkg-query >/dev/null; then
        echo "This script needs Debian 12 or 13. On other systems, follow docs/install.md." >&2
        exit 1
    fi
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "Installing ${missing[*]}" >&2
    # An unrelated source that fails must not stop us; if ours failed, the install says so.
    as_root apt-get update -qq >&2 || true
    # A fresh machine is often still busy with its own updates, so wait for them.
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=600 install -y -qq \
        --no-install-recommends "${missing[@]}" >&2
}

use_test_tools() {
    install_missing python3-venv ca-certificates
    use_venv "$system_python" "${LIDAR_UNMIXING_VENV:-$checkout/.venv}"
}

# use_venv PYTHON FOLDER: puts a virtual environment with the project's optional packages first on the path.
use_venv() {
    local base_python=$1 venv=$2 requirements
    requirements=$("$base_python" -I - "$checkout/pyproject.toml" <<'PYTHON'
import sys, tomllib
import numpy, scipy

with open(sys.argv[1], "rb") as file:
    for extra in tomllib.load(file)["project"]["optional-dependencies"].values():
        print(*extra, sep="\n")
# QGIS and GDAL were built against the system's numpy, so pip must not bring another.
print(f"numpy=={numpy.__version__}\nscipy=={scipy.__version__}")
PYTHON
    )
    if [ "$requirements" != "$(cat "$venv/installed.txt" 2>/dev/null)" ]; then
        echo "Installing the test tools in $venv" >&2
        "$base_python" -m venv --system-site-packages "$venv"
        echo "$requirements" >"$venv/wanted.txt"
        "$venv/bin/python" -m pip install --quiet --requirement "$venv/wanted.txt"
        mv "$venv/wanted.txt" "$venv/installed.txt"
    fi
    export PATH=$venv/bin:$(dirname "$base_python"):$PATH
}

# Sets $qgis_process, with the checkout enabled as a plugin in a profile that is removed on exit.
use_throwaway_profile() {
    sandbox=$(mktemp -d)
    trap 'rm -rf "$sandbox"' EXIT
    mkdir "$sandbox/plugins"
    ln -s "$checkout" "$sandbox/plugins/lidar_unmixing"
    export QGIS_PLUGINPATH=$sandbox/plugins QGIS_CUSTOM_CONFIG_PATH=$sandbox/profile
    export XDG_RUNTIME_DIR=$sandbox XDG_DATA_HOME=$sandbox/data XDG_CONFIG_HOME=$sandbox/config
    export QT_QPA_PLATFORM=offscreen PATH=/usr/bin:$PATH
    # Debian 12's qgis_process wrapper adds a desktop option and fails; the program behind it works.
    qgis_process=$(command -v qgis_process.bin || command -v qgis_process)
    quietly "$qgis_process" plugins enable lidar_unmixing >/dev/null
}

# Runs a command, and shows its messages only if it fails.
quietly() {
    "$@" 2>"$sandbox/messages" || {
        cat "$sandbox/messages" >&2
        return 1
    }
}
