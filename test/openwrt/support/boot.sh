#!/bin/sh
# Process 1 of the router's own process, mount, IPC and host-name namespaces. Usage: boot.sh TREE WORK_DIRECTORY
# The tree is only read: all writes go to an overlay in memory.
set -e
tree=$1 work=$2 root=$2/root
# The machine's /proc has this process's number outside its namespace.
read -r pid _ </proc/self/stat
mount -t tmpfs tmpfs "$work"
mkdir "$work/upper" "$work/scratch" "$root"
mount -t overlay -o "lowerdir=$tree,upperdir=$work/upper,workdir=$work/scratch" overlay "$root"
mount -t proc proc "$root/proc"
# Of the kernel's settings, only the network's belong to the lab's namespace.
mount --bind "$root/proc/sys/net" "$root/proc/sys/net"
mount --rbind "$root/proc/sys" "$root/proc/sys"
mount -o remount,bind,ro "$root/proc/sys"
mount --bind /dev/null "$root/proc/sysrq-trigger" 2>/dev/null || true
mount -t sysfs -o ro sysfs "$root/sys"
mount -t bpf -o mode=0700 bpffs "$root/sys/fs/bpf"
mount -t tmpfs tmpfs "$root/tmp"
mount -t tmpfs tmpfs "$root/dev"
for device in null zero random urandom; do cp -a "/dev/$device" "$root/dev/"; done
[ ! -e /dev/ppp ] || cp -a /dev/ppp "$root/dev/"
ln -s /proc/self/fd/0 "$root/dev/stdin"

cd "$root"
pivot_root . rom
# From here on the machine's own files are out of reach. The shell stays to collect orphans.
exec /bin/sh -c "umount -l /rom; echo ready $pid; while :; do sleep 3600 & wait; done"
