#!/usr/bin/env bash
# Runs the package on another platform, from Debian on x86-64, and compares it with this one.
#
#   scripts/other_platforms.sh windows|arm|newest          a study, with a kill and a resume
#   scripts/other_platforms.sh windows|arm|newest ARGS...  that platform's Python, as in: -m pytest
#
# It needs micromamba, and .venv from bootstrap.py. What it installs stays in $PLATFORMS_FOLDER.
set -euo pipefail
cd "$(dirname "$0")/.."
platform=${1:?name a platform: windows, arm or newest}
shift
folder=${PLATFORMS_FOLDER:-${TMPDIR:-/tmp}/noise-sensitivity-platforms}
prefix=$folder/$platform

debian_packages() {
  dpkg -s "$@" >/dev/null 2>&1 && return
  local sudo
  sudo=$([ "$(id -u)" = 0 ] || echo sudo)
  $sudo apt-get update -qq
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

conda_python() {
  micromamba create -q -y -p "$prefix" -c conda-forge --override-channels --platform "$@"
}

# Unlike pip, uv resolves the dependencies as the other platform would.
libraries() {
  local target=$1 kind=$2 version=$3
  .venv/bin/python -m pip install --quiet --disable-pip-version-check uv
  .venv/bin/uv pip install --quiet --target "$target" --python-platform "$kind" \
    --python-version "$version" --only-binary :all: --requirements pyproject.toml \
    --extra test --extra dask --extra ffdnet --extra formats --extra raw
}

set_up_windows() {
  conda_python win-64 python=3.13
  libraries "$prefix/Lib/site-packages" x86_64-pc-windows-msvc 3.13
  rm -f "$prefix/DLLs/_wmi.pyd" # it calls a function that Wine 8 lacks
  # So does shutil, which falls back on plain copying without this name.
  echo 'import _winapi; vars(_winapi).pop("CopyFile2", None)' >"$prefix/Lib/site-packages/wine.pth"
  # pydantic needs ProcessPrng, which Wine 8 has under another name.
  printf 'LIBRARY bcryptprimitives\nEXPORTS\nProcessPrng=advapi32.SystemFunction036\n' >"$prefix/b.def"
  x86_64-w64-mingw32-ld --shared -e 0 "$prefix/b.def" -o "$prefix/bcryptprimitives.dll"
  wine winecfg -v win10
  winepath --windows "$PWD" >"$prefix/Lib/site-packages/project.pth"
}

set_up_arm() {
  CONDA_OVERRIDE_GLIBC=2.36 conda_python linux-aarch64 python=3.11 libstdcxx sysroot_linux-aarch64=2.28
  libraries "$prefix/lib/python3.11/site-packages" aarch64-manylinux_2_28 3.11
  echo "$PWD" >"$prefix/lib/python3.11/site-packages/project.pth"
  # Python takes this wrapper for itself, so its workers start under QEMU too.
  cat >"$prefix/bin/py" <<'END'
#!/bin/sh
d=$(dirname "$0")
exec qemu-aarch64 -cpu neoverse-n1 -L "$d/../aarch64-conda-linux-gnu/sysroot" -0 "$0" "$d/python3.11" "$@"
END
  chmod +x "$prefix/bin/py"
}

set_up_newest() {
  conda_python linux-64 python=3.14
  libraries "$prefix/lib/python3.14/site-packages" x86_64-manylinux_2_28 3.14
  echo "$PWD" >"$prefix/lib/python3.14/site-packages/project.pth"
}

case $platform in
  windows)
    debian_packages wine wine64 binutils-mingw-w64-x86-64
    # Wine's own ucrtbase lacks crealf.
    export WINEPREFIX=$prefix-wine WINEDEBUG=-all LC_ALL=C.UTF-8
    export WINEDLLOVERRIDES="ucrtbase=n,b;winedbg.exe=d"
    # Under Wine, Python cannot write to a file that the shell has opened.
    its_python() { wine "$prefix/python.exe" "$@" </dev/null 2>&1 | cat; }
    ;;
  arm)
    debian_packages qemu-user
    its_python() { "$prefix/bin/py" "$@"; }
    ;;
  newest) its_python() { "$prefix/bin/python" "$@"; } ;;
  *) echo "unknown platform $platform; choose windows, arm or newest" >&2 && exit 2 ;;
esac

recipe=$prefix/ready-$({ cat pyproject.toml "scripts/other_platforms.sh"; pwd; } | sha256sum | cut -c1-16)
if [ ! -e "$recipe" ]; then
  rm -rf "$prefix"
  mkdir -p "$folder"
  "set_up_$platform"
  touch "$recipe"
fi

if [ $# -gt 0 ]; then
  its_python "$@"
else
  .venv/bin/python -m scripts.kill_and_resume --save "$folder/expected.json"
  its_python -m scripts.kill_and_resume --compare "$folder/expected.json"
fi
