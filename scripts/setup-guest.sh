#!/bin/sh
# Unpacks a Debian system and its emulator into .tools/guests/ARCHITECTURE: root/, kernel, initramfs and qemu.
# No package script runs, and nothing touches the host's kernel or boot set-up.
set -eu
. scripts/apt.sh

architecture=$1
case $architecture in
amd64) cpu=x86_64 family=x86 suites=trixie packages="linux-image-amd64 quickjs jool-tools ppp pppoe kea-dhcp6-server radvd" ;;
arm64) cpu=aarch64 family=arm suites=trixie packages="linux-image-arm64 quickjs" ;;
armhf) cpu=arm family=arm suites=trixie packages="linux-image-armmp quickjs" ;;
s390x) cpu=s390x family=s390x suites="bookworm bookworm-backports" packages=linux-image-s390x/bookworm-backports ;;
mips) cpu=mips family=mips ;;
mipsel) cpu=mipsel family=mips suites=bookworm packages=linux-image-4kc-malta ;;
esac
guest=$PWD/.tools/guests/$architecture
root=$guest/root

# Debian 13's QEMU, on its own libc: under Debian 12's, the s390x kernel computes wrong checksums.
unpack_emulator() {
	debian_unpack trixie "$(dpkg --print-architecture)" "$guest/emulator" "qemu-system-$family"
	loader=$(cd "$guest/emulator/usr" && find lib -type f -name 'ld-linux*' | head -n 1)
	cat >"$guest/qemu" <<-WRAPPER
		#!/bin/sh
		usr=\${0%/*}/emulator/usr
		exec "\$usr/$loader" --library-path "\$usr/${loader%/*}" "\$usr/bin/qemu-system-$cpu" \\
		-L "\$usr/share/qemu" -L "\$usr/share/seabios" "\$@"
	WRAPPER
	chmod +x "$guest/qemu"
}

# tiny-initramfs only keeps the kernel's dependencies small.
unpack_root() {
	# shellcheck disable=SC2086
	debian_unpack "$suites" "$architecture" "$root" $packages tiny-initramfs base-files busybox-static dash nodejs \
		bpftool conntrack iproute2 nftables curl ethtool iputils-ping procps socat tayga tcpdump util-linux
	cp "$root"/boot/vmlinu[xz]-* "$guest/kernel"
	mkdir "$root/mapce"
	# Debian 12's packages leave the merging of /usr to the installer.
	for name in bin sbin lib; do
		[ -L "$root/$name" ] && continue
		cp -alf "$root/$name" "$root/usr/"
		rm -r "${root:?}/$name"
		ln -s "usr/$name" "$root/$name"
	done
}

# Drivers for other hardware go. The rest is decompressed here, where that is fast.
prepare_modules() (
	cd "$root/usr/lib/modules/$release/kernel"
	rm -rf sound
	find drivers fs -type f | grep -Ev '/(virtio|9p|netfs|fscache|ppp|slip)/|/(veth|tun|ifb)\.ko' | xargs rm
	find . -name '*.xz' -exec xz -d {} +
	depmod -b "$root" "$release"
)

# BusyBox, and the modules that mount the root, numbered in the order of loading. Another kernel has them built in.
# 9p2000.u names its errors; 9p2000.L sends the host's numbers, which MIPS reads wrongly.
pack_initramfs() (
	mkdir -p "$guest/early" && cd "$guest/early" && mkdir -p bin "modules/$release" root
	cp "$root/usr/bin/busybox" bin/
	number=10
	for module in $(modprobe -qaD -d "$root" -S "$release" virtio_pci virtio_ccw 9pnet_virtio 9p 2>/dev/null |
		awk '$1 == "insmod" && !seen[$2]++ { print $2 }'); do
		cp "$module" "modules/$release/$((number += 1)).ko"
	done
	cat >init <<-'INIT'
		#!/bin/busybox sh
		for module in /modules/$(busybox uname -r)/*; do [ ! -f "$module" ] || busybox insmod "$module"; done
		options=trans=virtio,version=9p2000.u,msize=512000
		busybox mount -t 9p -o ro,cache=loose,$options root /root
		busybox mount -t 9p -o $options mapce /root/mapce
		exec busybox switch_root /root /bin/sh /mapce/init.sh
	INIT
	chmod +x init
	find . | cpio -o -H newc --quiet >"$guest/initramfs"
	rm -r "$guest/early"
)

echo "Unpacking the $architecture guest"
apt_install cpio kmod xz-utils
rm -rf "$guest"
unpack_emulator
if [ "$architecture" = mips ]; then
	# Debian has no big-endian MIPS, so GUEST_ROOT and GUEST_KERNEL name what it boots.
	root=$(realpath "$GUEST_ROOT") release=none
else
	unpack_root
	release=$(ls "$root/usr/lib/modules")
	prepare_modules
fi
pack_initramfs
