# shellcheck shell=bash disable=SC2034
# The Debian 12 packages that the project needs, and the ways to get them.

BUILD_PACKAGES=(
  cmake g++ ninja-build pkgconf python3
  libabsl-dev libboost-context-dev libcli11-dev libfmt-dev libspdlog-dev libssl-dev libuv1-dev
  libcurl4-openssl-dev libxxhash-dev nlohmann-json3-dev
  liblua5.1-0-dev liblzf-dev lua-bitop-dev lua-cjson-dev
  ibverbs-providers libibverbs-dev librdmacm-dev
)
# redis-tools holds the whole server, as redis-check-rdb, and no service.
TEST_PACKAGES=(iproute2 libgmock-dev libgtest-dev libhiredis-dev openssl python3 redis-tools spin)
# Test packages that would start a service if installed. They are only unpacked.
SERVICE_PACKAGES=(etcd-server prometheus-redis-exporter)
# The emulated machine of scripts/with-soft-roce.
SOFT_ROCE_PACKAGES=(busybox-static cpio ibverbs-providers iproute2 kmod qemu-system-x86)
# The frameworks of scripts/test-clients. None of them brings a service.
CLIENT_PACKAGES=(python3-celery python3-django-redis python3-redis python3-rq ruby-sidekiq)
BENCH_PACKAGES=(python3 redis-tools)
PLOT_PACKAGES=(gnuplot-nox)
LINT_PACKAGES=(clang-format clang-tidy flake8 git mypy python3 shellcheck)
CI_PACKAGES=(ccache)

CACHE_DIR=${XDG_CACHE_HOME:-${HOME:-/tmp}/.cache}/fusee

say() { printf '%s: %s\n' "${0##*/}" "$*" >&2; }

die() {
  say "$@"
  exit 1
}

has_apt() { command -v dpkg-query >/dev/null && command -v apt-get >/dev/null; }

# missing_packages PACKAGE...: prints those that are not installed, one a line.
missing_packages() {
  local package
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null) =~ (^|$'\n')installed ]] ||
      echo "$package"
  done | sort -u
}

as_root() {
  if ((EUID == 0)); then
    "$@"
  elif command -v sudo >/dev/null; then
    sudo "$@"
  else
    die "there is no sudo; as root, run apt-get update and install the packages above"
  fi
}

# install_packages PACKAGE...: installs those that are missing.
install_packages() {
  if ! has_apt; then
    say "this system has no apt, so nothing is installed. It needs the equivalents of these" \
      "Debian 12 packages: $*"
    return
  fi
  local missing
  mapfile -t missing < <(missing_packages "$@")
  ((${#missing[@]} > 0)) || return 0
  say "installing ${missing[*]}"
  # One unreachable third-party source fails the update, but need not fail the install.
  as_root apt-get -qq update >&2 || say "apt-get update failed; trying the lists at hand"
  # NEEDRESTART_SUSPEND keeps apt's hooks from restarting the user's services.
  as_root env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 \
    apt-get -qq -y -o DPkg::Lock::Timeout=120 --no-install-recommends --no-remove \
    install "${missing[@]}" >&2 ||
    die "could not install ${missing[*]} (the names are those of Debian 12)"
}

# Leaves PACKAGE's files in DIRECTORY. Private package lists make root unnecessary.
download_and_unpack() (
  local package=$1 directory=$2 work
  work=$(mktemp -d "$directory.XXXXXX") || exit
  trap 'rm -rf "$work"' EXIT
  local apt=(apt-get -qq -o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work/cache"
    -o "APT::Sandbox::User=$(id -un)")
  mkdir -p "$work/lists/partial" "$work/cache" && cd "$work" || exit
  "${apt[@]}" update
  "${apt[@]}" download "$package" || exit
  dpkg-deb --extract ./*.deb files && { mv -T files "$directory" || [[ -d $directory ]]; }
)

# unpack_packages PACKAGE...: puts their programs on PATH without installing them, so that no
# service starts or changes. Libraries that they need belong in TEST_PACKAGES.
unpack_packages() {
  local package directory
  if ! has_apt; then
    (($# == 0)) || say "the programs of these Debian 12 packages must be on PATH: $*"
    return
  fi
  for package in $(missing_packages "$@"); do
    directory=$CACHE_DIR/packages/$package
    if [[ ! -d $directory ]]; then
      say "unpacking $package into $directory"
      mkdir -p "${directory%/*}"
      download_and_unpack "$package" "$directory" >&2 || die "could not unpack $package"
    fi
    export PATH=$PATH:$directory/usr/bin:$directory/usr/sbin
  done
}
