#!/bin/sh
# Provides .tools/bin/NAME from Debian 13, on its own libc. Debian 12 has no QuickJS, and a radvd without PREF64.
# Usage: setup-trixie.sh PACKAGE PATH NAME
set -eu
. scripts/apt.sh

debian_unpack trixie "$(dpkg --print-architecture)" ".tools/$1" "$1" libc6
root=$(realpath ".tools/$1")
loader=$(find "$root/usr/lib" -type f -name 'ld-linux*' | head -n 1)
wrapper=.tools/bin/$3
cat >"$wrapper" <<WRAPPER
#!/bin/sh
exec "$loader" --library-path "$(dirname "$loader")" "$root$2" "\$@"
WRAPPER
chmod +x "$wrapper"
