# The guest's first process. The root is read-only; /mapce is the directory that the host staged for this run.
busybox mount -t proc proc /proc
busybox mount -t sysfs sysfs /sys
busybox mount -t devtmpfs devtmpfs /dev
busybox ln -s /proc/self/fd/0 /dev/stdin
busybox mount -t tmpfs tmpfs /run
busybox mount -t tmpfs tmpfs /tmp

# The host's other directories, each with the tag and the place that the file `shares` gives it.
# 9p2000.L sends the host's error numbers, which MIPS reads wrongly.
case $(busybox uname -m) in mips*) version=9p2000.u ;; *) version=9p2000.L ;; esac
while read -r tag place; do
	busybox mkdir -p "$place"
	busybox mount -t 9p -o ro,cache=loose,trans=virtio,version=$version,msize=512000 "$tag" "$place"
done </mapce/shares

# BusyBox stands in for whatever Debian's packages did not bring.
busybox mkdir /run/busybox
busybox --install -s /run/busybox
export PATH=/usr/sbin:/usr/bin:/run/busybox NO_COLOR=1

# As on OpenWrt; ARM and MIPS would otherwise interpret. Debian's s390x kernel has no JIT.
sysctl -qew net.core.bpf_jit_enable=1
# Opening their device nodes would load these, but without udev the nodes come only with the module.
modprobe -qa tun ppp_generic

cd /mapce
sh -e job.sh </dev/null
echo $? >status
reboot -f
