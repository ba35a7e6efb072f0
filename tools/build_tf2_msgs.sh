#!/usr/bin/env bash
# PyPI's ROS has no tf2_msgs. This generates TFMessage into a venv, so that TF is tested for real.
# Usage: tools/build_tf2_msgs.sh VENV, after installing the extras ros and tf into it.
set -euo pipefail
venv=$(realpath "$1")
python=$venv/bin/python
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

cp -r "$(dirname "$0")/tf2_msgs" "$work/source"
# Kept under another name here, where colcon and rosdep would take it for the real package.
mv "$work/source/package.xml.in" "$work/source/package.xml"

# The wheels' CMake exports name include folders of the machine that built them.
includes=$("$python" -c 'import numpy, sysconfig; print(sysconfig.get_path("include") + ";" + numpy.get_include())')
sed -i -E "s|\"/opt/python/[^\"]*\"|\"$includes\"|" "$venv"/share/*/cmake/*_pyExport.cmake

export PATH=$venv/bin:$PATH AMENT_PREFIX_PATH=$venv CMAKE_PREFIX_PATH=$venv
{
  cmake -S "$work/source" -B "$work/build" -DCMAKE_INSTALL_PREFIX="$venv" \
    -DPython3_EXECUTABLE="$python" -DBUILD_TESTING=OFF &&
    cmake --build "$work/build" --parallel 2 && cmake --install "$work/build"
} >"$work/log" 2>&1 || { tail -n 30 "$work/log" >&2; exit 1; }
"$python" -c 'from tf2_msgs.msg import TFMessage'
