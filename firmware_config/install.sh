#!/bin/sh
# Installs or upgrades edgeisvd as a service on Raspberry Pi OS or Debian (12 or later).
set -eu

usage() {
    cat <<EOF
Usage: sudo $0 [--model FILE] [--wheels FOLDER]

  --model FILE     if there is no config yet, write one for this model and start the service
  --wheels FOLDER  install offline, from a folder made by: pip wheel '.[sparkplug,notify]' -w FOLDER

Safe to run again: the config, models and state are kept, and the installed version stays in use
until the new one has passed its checks. With DESTDIR set, files go below it and nothing else
on the system is touched.
EOF
    exit "$1"
}

fail() {
    echo "install.sh: $*" >&2
    exit 2
}

here=$(cd "$(dirname "$0")" && pwd)
root=${DESTDIR:-}
opt=$root/opt/edgeisvd
etc=$root/etc/edgeisvd
var=$root/var/lib/edgeisvd
model=
wheels=
while [ $# -gt 0 ]; do
    case $1 in
    --model) model=${2:?needs a file} && shift ;;
    --wheels) wheels=${2:?needs a folder} && shift ;;
    -h | --help) usage 0 ;;
    *) usage 2 >&2 ;;
    esac
    shift
done
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "run this as root, with sudo"
[ -z "$model" ] || [ -f "$model" ] || fail "there is no model $model"
[ -z "$wheels" ] || [ -d "$wheels" ] || fail "there is no folder $wheels"
umask 022

if [ -z "$root$wheels" ]; then
    packages="python3-venv python3-dev gcc libc6-dev"
    # NumPy's wheels for 32-bit Raspberry Pi OS bring no BLAS of their own.
    [ "$(dpkg --print-architecture)" != armhf ] || packages="$packages libopenblas0 libgfortran5"
    # shellcheck disable=SC2086
    dpkg -s $packages >/dev/null 2>&1 || { apt-get update -q && apt-get install -qy $packages; }
fi
python=${PYTHON:-/usr/bin/python3}
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "needs Python 3.11 or later"

mkdir -p "$opt" "$etc" "$var" "$root/usr/local/bin" "$root/etc/systemd/system"
new=$(mktemp -d "$opt/version-XXXXXX")
trap 'rm -rf "$new"' EXIT
trap 'exit 1' INT TERM
chmod 755 "$new"
"$python" -m venv "$new" || fail "cannot make a virtual environment; install python3-venv"
if [ -n "$wheels" ]; then
    extras=sparkplug
    [ -z "$(find "$wheels/" -iname 'apprise-*.whl')" ] || extras=$extras,notify
    "$new/bin/pip" --isolated install --quiet --no-index --find-links "$wheels" "edgeisvd[$extras]"
else
    # Built from a copy, so that root leaves no files in the user's folder.
    mkdir "$new/source"
    (cd "$here/.." && cp -R csrc edgeisvd pyproject.toml setup.py MANIFEST.in README.md "$new/source")
    "$new/bin/pip" install --quiet --prefer-binary "$new/source[sparkplug,notify]"
    rm -rf "$new/source"
fi
"$new/bin/edgeisvd" check --machine

if [ -n "$model" ] && [ -e "$etc/edgeisvd.toml" ]; then
    echo "Keeping $etc/edgeisvd.toml and its models; --model is only for a first install."
elif [ -n "$model" ]; then
    kept=$var/$(basename "$model")
    [ -e "$kept" ] || cp "$model" "$kept"
    cmp -s "$model" "$kept" || fail "another model is at $kept already"
    "$new/bin/edgeisvd" init "$kept" -o "$etc/edgeisvd.toml" --state-dir "$var/state"
fi
if [ -e "$etc/edgeisvd.toml" ]; then
    (
        # The service's variables, such as a password; read as text, not run as shell.
        [ ! -e "$etc/environment" ] || while IFS= read -r line || [ -n "$line" ]; do
            case $line in [A-Za-z_]*=*) export "${line?}" ;; esac
        done <"$etc/environment"
        "$new/bin/edgeisvd" check -c "$etc/edgeisvd.toml"
    ) || fail "nothing was switched, since the config does not pass"
fi

previous=$(readlink "$opt/current" || true)
trap - EXIT
ln -sfn "$new" "$opt/next"
mv -T "$opt/next" "$opt/current"
ln -sfn "$opt/current/bin/edgeisvd" "$root/usr/local/bin/edgeisvd"
for version in "$opt"/version-*; do
    [ "$version" = "$new" ] || [ "$version" = "$previous" ] || rm -rf "$version"
done
install -m 644 "$here/edgeisvd.service" "$root/etc/systemd/system/"
install -m 644 "$here/edgeisvd.toml" "$etc/sample.toml"

if [ -z "$root" ]; then
    id edgeisvd >/dev/null 2>&1 ||
        useradd --system --user-group --home-dir "$var" --shell /usr/sbin/nologin edgeisvd
    chown -R edgeisvd:edgeisvd "$var"
    if [ -e "$etc/page.secret" ]; then
        chown root:edgeisvd "$etc/page.secret"
        chmod 640 "$etc/page.secret"
    fi
    # An upgrade restarts a running service, and leaves one that was stopped as it is.
    if [ -d /run/systemd/system ]; then
        systemctl daemon-reload
        systemctl try-restart edgeisvd
        [ -z "$model" ] || systemctl enable --now edgeisvd
        controllers=/sys/fs/cgroup/cgroup.controllers
        [ ! -e $controllers ] || grep -qw memory $controllers ||
            echo "Note: this system ignores the service's memory cap; see docs/deployment.md."
    fi
fi
echo "Installed $("$new/bin/edgeisvd" --version). Its config is $etc/edgeisvd.toml."
[ -e "$etc/edgeisvd.toml" ] || echo "There is none yet: run this again with --model, or start from sample.toml."
