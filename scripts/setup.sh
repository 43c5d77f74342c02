#!/usr/bin/env bash
# Installs what is missing on Debian 12 or 13, then runs the demo or the tests. Safe to run again.
#   scripts/setup.sh [demo|test]
set -euo pipefail
cd "$(dirname "$0")/.."
job=${1:-demo}
[[ $job == demo || $job == test ]] || { echo "Usage: $0 [demo|test]" >&2; exit 2; }

as_root() { if [[ $EUID == 0 ]]; then "$@"; else sudo "$@"; fi; }
installed() { [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]; }
apt_install() { as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"; }
has_osdi() {
    # It picks the package. Whether ngspice loads our models, mosverify finds out by loading one.
    installed "$1" && dpkg --compare-versions "$(dpkg-query -W -f '${Version}' "$1")" ge 44
}

add_backports() {
    # Debian 12's own ngspice 39 cannot load compiled Verilog-A. Its backports have a newer one.
    local targets mirror
    targets=$(apt-get indextargets --format '$(ORIGIN) $(RELEASE) $(REPO_URI)')
    grep -q ' bookworm-backports ' <<<"$targets" && return
    mirror=$(awk '$1 == "Debian" && ($2 == "bookworm" || $2 == "oldstable") { print $3; exit }' <<<"$targets")
    [[ -n $mirror ]] || return 1
    echo "Adding bookworm-backports in /etc/apt/sources.list.d/mosverify-backports.list"
    echo "deb $mirror bookworm-backports main" | as_root tee /etc/apt/sources.list.d/mosverify-backports.list >/dev/null
    as_root apt-get update -qq || true
}

install_packages() {
    local wanted=(binutils) missing=() spice=() package
    python3 -c 'import ensurepip, tomllib' 2>/dev/null || wanted+=(python3 python3-venv)
    [[ $job == test ]] && wanted+=(gnucap gnucap-default-plugins0 adms chromium xschem)
    for package in "${wanted[@]}"; do installed "$package" || missing+=("$package"); done
    for package in ngspice libngspice0; do has_osdi "$package" || spice+=("$package"); done
    ((${#missing[@]} + ${#spice[@]})) || return 0

    echo "Installing Debian packages: ${missing[*]} ${spice[*]}"
    as_root apt-get update -qq || echo "Some package lists could not be updated; going on with the rest."
    ((${#missing[@]} == 0)) || apt_install "${missing[@]}"
    ((${#spice[@]})) || return 0
    if grep -q '^VERSION_CODENAME=bookworm' /etc/os-release; then
        add_backports && apt_install -t bookworm-backports "${spice[@]}" && return
        echo "No backports: installing ngspice 39, which runs only the portable and built-in cards."
    fi
    apt_install "${spice[@]}"
}

if command -v apt-get >/dev/null; then
    install_packages
else
    echo "This is not Debian: install ngspice 44 or later with its shared library yourself."
fi

extras=$([[ $job == test ]] && echo '[test]' || true)
echo "Installing mosverify$extras and its Python packages into .venv"
[[ -x .venv/bin/pip ]] || python3 -m venv .venv
.venv/bin/pip install --quiet --prefer-binary --editable ".$extras"
.venv/bin/python -m compileall -q mosverify

if [[ $job == test ]]; then
    exec .venv/bin/pytest --numprocesses auto --dist loadfile
fi
.venv/bin/mosverify demo -o out
echo "To use the mosverify command in this shell: source .venv/bin/activate"
