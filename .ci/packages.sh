# Sourced by the scripts here: Debian packages, installed or only unpacked.

# Emulators and compilers that are unpacked, not installed. They outlive `cargo clean`.
cache=${XDG_CACHE_HOME:-$HOME/.cache}/mscr

fail() {
    echo "error: $*" >&2
    exit 1
}

# need PACKAGE...: installs those that are missing, or says how to.
need() {
    local package missing=()
    command -v dpkg-query >/dev/null || fail "this script needs Debian's package tools"
    for package in "$@"; do
        if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed* ]]; then
            missing+=("$package")
        fi
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || fail "packages are missing; run: sudo apt-get install ${missing[*]}"
    apt-get -qq update || true # one unreachable source need not stop the install
    DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 \
        install -y --no-install-recommends "${missing[@]}" >/dev/null
}

# use_suite FOLDER RELEASE ARCHITECTURES: points `apt_options` at private package lists for one
# Debian release and its updates, so that the system's own lists and packages stay as they are.
use_suite() {
    local folder=$1 release=$2 architectures=$3
    local options="[arch=$architectures signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]"
    mkdir -p "$folder"/{lists/partial,cache/archives/partial,none,debs}
    apt-get indextargets --no-release-info --format "deb $options \$(REPO_URI) \$(RELEASE) main" |
        sed -nE "s/ bookworm(-security|-updates)? main$/ $release\1 main/p" |
        sort -u >"$folder/sources.list"
    [[ -s $folder/sources.list ]] || fail "apt knows no mirror of Debian 12"
    apt_options=(
        -o "Dir::State::Lists=$folder/lists" -o Dir::State::Status=/dev/null
        -o "Dir::Cache=$folder/cache" -o "APT::Architectures=$architectures"
        -o "Dir::Etc::SourceList=$folder/sources.list" -o "Dir::Etc::SourceParts=$folder/none"
        -o "APT::Sandbox::User=$(id -un)"
    )
    apt_debs=$folder/debs
    apt-get -qq "${apt_options[@]}" update
}

# dependency PACKAGE PATTERN: the first dependency that matches, for names that hold a version.
dependency() {
    apt-cache "${apt_options[@]}" depends "$1" |
        awk -v pattern="$2" '$1 == "Depends:" && $2 ~ pattern && !found++ { print $2 }'
}

# unpack FOLDER PACKAGE...: extracts packages of the suite in use, without their dependencies.
unpack() {
    local folder=$1 deb
    shift
    (cd "$apt_debs" && apt-get -qq "${apt_options[@]}" download "$@")
    mkdir -p "$folder"
    for deb in "$apt_debs"/*.deb; do
        dpkg-deb -x "$deb" "$folder"
        rm "$deb"
    done
}
