#!/usr/bin/env bash
# PyPI's ROS lacks the types of TF and of robot_localization's services. This generates them into a
# venv, so that they are tested for real. Their names and fields are those of tf2_msgs (geometry2),
# geographic_msgs (geographic_info) and robot_localization.
# Usage: tools/build_interfaces.sh VENV, after installing the extras ros and tf into it.
set -euo pipefail
venv=$(realpath "$1")
python=$venv/bin/python
sources=$(dirname "$0")/interfaces
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The wheels' CMake exports name include folders of the machine that built them.
includes=$("$python" -c 'import numpy, sysconfig; print(sysconfig.get_path("include") + ";" + numpy.get_include())')
sed -i -E "s|\"/opt/python/[^\"]*\"|\"$includes\"|" "$venv"/share/*/cmake/*_pyExport.cmake
export PATH=$venv/bin:$PATH AMENT_PREFIX_PATH=$venv CMAKE_PREFIX_PATH=$venv

generate() {
  local source=$work/$1 build=$work/$1-build
  cp -r "$sources/$1" "$source"
  cp "$sources/CMakeLists.txt" "$source"
  # Kept under another name here, where colcon and rosdep would take it for the real package.
  sed "s/@PACKAGE@/$1/" "$sources/package.xml.in" >"$source/package.xml"
  {
    cmake -S "$source" -B "$build" -DPACKAGE="$1" -DNEEDS="$2" -DCMAKE_INSTALL_PREFIX="$venv" \
      -DPython3_EXECUTABLE="$python" -DBUILD_TESTING=OFF &&
      cmake --build "$build" --parallel 2 && cmake --install "$build"
  } >"$work/log" 2>&1 || { tail -n 30 "$work/log" >&2; exit 1; }
}

generate tf2_msgs geometry_msgs
generate geographic_msgs geometry_msgs
generate robot_localization "geometry_msgs;geographic_msgs"
"$python" -c 'import robot_localization.srv, tf2_msgs.msg'
