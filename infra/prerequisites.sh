# shellcheck shell=bash
# Sourced by the scripts beside it and by .ci/run. Each need_* function notes what is missing;
# install_missing then installs it all at once, or says what to install.

repo=$(cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." >/dev/null && pwd)
missing=()

say() { printf 'panjika: %s\n' "$*" >&2; }
die() {
  say "$@"
  exit 1
}
have() { command -v "$1" >/dev/null; }

# need PACKAGE CHECK...: the Debian package is missing unless the check succeeds.
need() {
  local package=$1
  shift
  "$@" >/dev/null 2>&1 || missing+=("$package")
}

# at_least VERSION MINIMUM
at_least() { [[ $(printf '%s\n' "$1" "$2" | sort -V | head -n 1) == "$2" ]]; }

have_header() { printf '#include <%s>\n' "$1" | cc -E -x c -; }
have_library() { pkg-config --exists "$1" || have_header "$2"; }

have_postgres() {
  local initdb
  for initdb in "$(command -v initdb)" "$(pg_config --bindir)/initdb" \
    /usr/lib/postgresql/*/bin/initdb /usr/pgsql-*/bin/initdb \
    {/opt/homebrew,/usr/local}/opt/postgresql*/bin/initdb; do
    [[ -x $initdb ]] && return
  done
  return 1
}

have_java() {
  local java version
  for java in ${JAVA_HOME:+"$JAVA_HOME/bin/java"} java; do
    version=$("$java" -version 2>&1 | sed -n 's/.* version "\([0-9]*\).*/\1/p')
    ((${version:-0} >= 17)) && return
  done
  return 1
}

need_base() {
  need gcc have cc
  need g++ have c++
  need make have make
  need cmake have cmake
  need pkg-config have pkg-config
  # librdkafka is built from source, against these three.
  need libssl-dev have_library openssl openssl/ssl.h
  need zlib1g-dev have_library zlib zlib.h
  need libcurl4-openssl-dev have_library libcurl curl/curl.h
  need ca-certificates have_certificates
  need postgresql have_postgres
  need redis-server have redis-server
  [[ $(uname) != Linux ]] || need util-linux have setpriv
}

# Only a minimal Debian image comes without them, and cargo then cannot download.
have_certificates() { ! have apt-get || [[ -s /etc/ssl/certs/ca-certificates.crt ]]; }

need_jvm() {
  need openjdk-17-jre-headless have_java
  need maven have mvn
}

need_test_tools() {
  need openssl have openssl
  need pgbouncer test -x "$(PATH=$PATH:/usr/sbin command -v pgbouncer)"
  need xz-utils have xz
  need python3-aiosmtpd /usr/bin/python3 -c 'import aiosmtpd'
}

need_python() { need python3-venv python3 -c 'import ensurepip, venv'; }

have_chromium() { [[ -n ${CHROMIUM:-} ]] || have chromium-headless-shell || have chromium || have chromium-browser; }

need_browser() {
  need nodejs have node
  need npm have npm
  need chromium-headless-shell have_chromium
  # Without fonts for the Indian scripts, the pages would be measured with boxes for letters.
  need fonts-noto-core test -e /usr/share/fonts/truetype/noto/NotoSansDevanagari-Regular.ttf -o ! -e /etc/debian_version
}

as_root() {
  if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

can_install() {
  have apt-get || return
  ((EUID == 0)) || { have sudo && sudo true; }
}

# Debian's packages start system-wide servers, which Panjika does not use. A policy script that
# exits with 101 holds them back; one that the administrator wrote is left as it is.
apt_install() (
  policy=/usr/sbin/policy-rc.d
  if [[ ! -e $policy && ! -L $policy ]]; then
    trap 'as_root rm -f "$policy"' EXIT
    printf '#!/bin/sh\nexit 101\n' | as_root tee "$policy" >/dev/null
    as_root chmod 755 "$policy"
  fi
  as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install --yes --quiet --no-install-recommends "$@" >&2 </dev/null
)

apt_update() {
  as_root apt-get update --quiet >&2 </dev/null || say "apt-get update failed; using the old lists."
}

apt_offers() { [[ $(apt-cache show "$1" 2>/dev/null) == *Filename:* ]]; }

install_missing() {
  if ((${#missing[@]})); then
    if ! can_install; then
      have apt-get && die "ask an administrator to run: apt-get install ${missing[*]}"
      die "install your system's equivalents of these Debian packages: ${missing[*]}"
    fi
    say "installing ${missing[*]}"
    apt_update
    # Newer releases have dropped Java 17, and their default is later.
    apt_offers openjdk-17-jre-headless || missing=("${missing[@]/openjdk-17/default}")
    apt_offers chromium-headless-shell || missing=("${missing[@]/chromium-headless-shell/chromium}")
    apt_install "${missing[@]}"
    missing=()
  fi
  install_rust
}

have_rust() {
  local version
  version=$(cargo --version 2>/dev/null) || return
  version=${version#cargo }
  at_least "${version%% *}" "$1"
}

install_rust() {
  local minimum home_bin=${CARGO_HOME:-${HOME:-}/.cargo}/bin
  minimum=$(sed -n 's/^rust-version = "\(.*\)"$/\1/p' "$repo/Cargo.toml")
  have_rust "$minimum" && return
  PATH=$home_bin:$PATH
  have_rust "$minimum" && return

  # Debian's rustup package would remove its cargo package, which is not ours to remove.
  if ! have rustup && ! have cargo && can_install; then
    apt_update
    if apt_offers rustup; then apt_install rustup; fi
  fi
  have rustup || die "Rust $minimum or later is needed. Install it from https://rustup.rs and run this again."

  # Chosen for this run only: the user's default toolchain stays what it was.
  export RUSTUP_TOOLCHAIN=$minimum
  have_rust "$minimum" && return
  say "installing Rust $minimum"
  rustup toolchain install "$minimum" --profile minimal --no-self-update >&2
  have_rust "$minimum" || die "an older cargo hides rustup's. Put rustup's first on the PATH."
}

# build ARGS: prints where Cargo put the binary, wherever CARGO_TARGET_DIR or its configuration points.
build() {
  cargo build "$@" --locked --manifest-path "$repo/Cargo.toml" --message-format json-render-diagnostics |
    sed -n 's/.*"executable":"\([^"]*\/panjika\)".*/\1/p'
}

# start_dev BINARY: runs `panjika dev` in the current folder, and sets dev_url once it is ready.
start_dev() {
  : >output
  "$1" dev --port 0 >output 2>&1 &
  dev_process=$!
  until grep -q Ctrl-C output; do
    kill -0 "$dev_process" || die "$(cat output)"
    sleep 1
  done
  # shellcheck disable=SC2034 # for the caller
  dev_url=$(sed -n 's/^Panjika is ready at //p' output)
}

stop_dev() {
  if [[ -n ${dev_process:-} ]] && kill "$dev_process" 2>/dev/null; then wait "$dev_process"; fi
  dev_process=
}

# The tools that test and check the portal's scripts.
install_node_tools() {
  local installed=$repo/web/node_modules/.package-lock.json
  [[ $installed -nt $repo/web/package-lock.json ]] || npm ci --prefix "$repo/web" --ignore-scripts --no-audit --no-fund >&2
}

# Prints the folder of a Python that has what the benchmarks' baseline needs, and its checkers.
python_tools() {
  local tools=${XDG_CACHE_HOME:-$HOME/.cache}/panjika/python wanted=$repo/benches/requirements.txt
  if ! cmp --silent "$wanted" "$tools/requirements.txt"; then
    python3 -m venv "$tools" >&2 && "$tools/bin/pip" install --quiet --requirement "$wanted" >&2 || return
    cp "$wanted" "$tools/"
  fi
  echo "$tools/bin"
}
