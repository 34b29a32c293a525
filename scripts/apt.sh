# Shared by the set-up scripts, which run from the checkout's root.
mkdir -p .tools/bin
PATH="$PWD/.tools/bin:$PATH:/usr/sbin:/sbin"
[ "$(id -u)" = 0 ] && sudo= || sudo=sudo
apt_updated=

apt_update() {
	command -v apt-get >/dev/null || {
		echo "Set-up needs apt-get; on other systems, install what scripts/packages/ lists." >&2
		exit 1
	}
	[ -n "$apt_updated" ] || $sudo apt-get update -qq
	apt_updated=1
}

apt_has() {
	apt_update
	apt-cache policy "$1" | grep -q 'Candidate: [0-9]'
}

# The lab starts its own servers in namespaces, so their system services are masked before they can start.
apt_install() {
	missing=
	for package; do
		dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
	done
	[ -n "$missing" ] || return 0
	apt_update
	for package in $missing; do
		case $package in
		kea-dhcp6-server | tayga | unbound | nginx-light | radvd) [ ! -d /run/systemd/system ] || $sudo systemctl mask "${package%-light}" ;;
		esac
	done
	# shellcheck disable=SC2086
	$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
}

# Unpacks packages of a Debian release and their dependencies into a directory, through a private apt state. Installs nothing.
# Usage: debian_unpack 'SUITE...' ARCHITECTURE DIRECTORY PACKAGE...
debian_unpack() (
	suites=$1 architecture=$2
	mkdir -p "$3" && target=$(realpath "$3")
	shift 3
	apt_install debian-archive-keyring
	# shellcheck disable=SC2016
	mirror=${DEBIAN_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)}
	# Ubuntu has no Debian source of its own, but python-apt's templates name the default one.
	if [ -z "$mirror" ]; then
		apt_install python-apt-common
		mirror=$(sed -n 's/^BaseURI: //p' /usr/share/python-apt/templates/Debian.info | head -n 1)
	fi
	state=$(mktemp -d)
	trap 'rm -rf "$state"' EXIT
	cd "$state" && mkdir -p lists/partial archives/partial && : >status
	for suite in $suites; do
		echo "deb [arch=$architecture signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $suite main"
	done >sources.list
	private_apt() {
		apt-get -qq -o Dir::Etc::SourceList="$state/sources.list" -o Dir::Etc::SourceParts=- -o Dir::State="$state" \
			-o Dir::State::status="$state/status" -o Dir::Cache="$state" -o APT::Architecture="$architecture" \
			-o APT::Architectures="$architecture" -o APT::Sandbox::User="$(id -un)" -o Acquire::Languages=none \
			-o Debug::NoLocking=1 "$@"
	}
	private_apt update
	private_apt install -y --download-only --no-install-recommends "$@"
	for archive in archives/*.deb; do dpkg-deb -x "$archive" "$target"; done
)
