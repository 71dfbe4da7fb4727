# shellcheck shell=bash
# What the scripts in this folder share. It moves to the top of the checkout.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
PATH=$PATH:/usr/sbin:/sbin
umask 022

# A scratch folder. It goes at exit, and so do the script's background jobs.
work=$(mktemp -d)
clean_up() {
	local job
	for job in $(jobs -pr); do kill "$job" || true; done
	wait
	rm -rf --one-file-system "$work"
}
trap clean_up EXIT

step() { printf '== %s (at %d s)\n' "$1" "$SECONDS"; }

fail() {
	printf '%s: %s\n' "${0##*/}" "$*" >&2
	exit 1
}

# need PACKAGE... fails unless these Debian packages are installed.
need() {
	local package missing=()
	for package; do
		[[ $(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>&1) == installed ]] || missing+=("$package")
	done
	((${#missing[@]} == 0)) || fail "first run: apt-get install ${missing[*]}"
}

# version prints $VERSION, or else one from git that dpkg sorts in order of age:
# 1.2.0~rc1, 1.2.0, 1.2.0+3.g1a2b3c4. With no tag it counts from 0.0.0.
version() {
	local described
	if [[ ${VERSION-} ]]; then
		echo "$VERSION"
	elif described=$(git describe --tags --match 'v[0-9]*' 2>/dev/null); then
		sed -E 's/^v//; s/-([0-9]+)-(g[0-9a-f]+)$/+\1.\2/; s/-/~/g' <<<"$described"
	elif described=$(git rev-parse --short HEAD); then
		echo "0.0.0+$(git rev-list --count HEAD).g$described"
	else
		fail "outside a git checkout, set VERSION"
	fi
}
