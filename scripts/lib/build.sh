# shellcheck shell=bash
# Configuring and building. Nothing here changes the working directory or writes to stdout.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
# shellcheck source=scripts/lib/packages.sh
source "$ROOT/scripts/lib/packages.sh"

# One job a core, but no more than one for each GiB of memory.
default_jobs() {
  local cores gib
  cores=$(nproc)
  gib=$(awk '/^MemTotal:/ { print int($2 / 1048576) + 1 }' /proc/meminfo)
  echo $((cores < gib ? cores : gib))
}
JOBS=${FUSEE_JOBS:-$(default_jobs)}

# configure PRESET [cmake's flags]: silent unless it has something to report. Sources are compiled
# in groups unless FUSEE_UNITY is `none`, which suits editing and rebuilding.
configure() {
  local preset=$1 output
  shift
  output=$(cmake -S "$ROOT" --preset "$preset" --log-level=WARNING \
    "-DFUSEE_UNITY=${FUSEE_UNITY:-all}" "$@") || {
    echo "$output" >&2
    die "could not configure the $preset build"
  }
}

# build PRESET [cmake --build's flags]
build() {
  local preset=$1
  shift
  (cd "$ROOT" && cmake --build --preset "$preset" --parallel "$JOBS" "$@" >&2)
}

# Builds the programs of build/bin. The tests stay configured wherever their packages are present.
build_product() {
  local tests=OFF
  install_packages "${BUILD_PACKAGES[@]}"
  if has_apt && [[ -z $(missing_packages "${TEST_PACKAGES[@]}") ]]; then tests=ON; fi
  configure release -DFUSEE_TESTS=$tests
  build release --target fusee
}

# configure_tests PRESET [cmake's flags]. Takes the option FUSEE_WERROR from the environment.
configure_tests() {
  install_packages "${BUILD_PACKAGES[@]}" "${TEST_PACKAGES[@]}"
  unpack_packages "${SERVICE_PACKAGES[@]}"
  configure "$@" -DFUSEE_TESTS=ON ${FUSEE_WERROR:+"-DFUSEE_WERROR=$FUSEE_WERROR"}
}
