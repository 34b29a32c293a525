#!/bin/sh
# One GET with uclient-fetch. Usage: fetch.sh DIRECTORY SECONDS BLOCKS [OPTION...], with the URL on standard input.
# DIRECTORY/hosts has the addresses that the line's DNS gave. The body and the messages are left beside it.
directory=$1 seconds=$2 blocks=$3
shift 3
read -r url

# The system's resolver may be one that needs IPv4, or that does not know the provider's names.
! grep -qs '^# mapce$' /etc/hosts || umount -l /etc/hosts
mount -o bind "$directory/hosts" /etc/hosts && trap 'umount -l /etc/hosts' EXIT

# uclient-fetch takes the URL only as an argument. Its entry in /proc is covered first, so no process list has a password.
(
	read -r pid _ </proc/self/stat
	for file in "/proc/$pid/cmdline" "/proc/$pid/task/$pid/cmdline"; do mount -o bind /dev/null "$file" || exit 99; done
	ulimit -f "$blocks"
	ulimit -d 32768
	exec uclient-fetch -6 --no-proxy -O "$directory/body" "$@" "$url" 2>"$directory/messages"
) &
pid=$!
while kill -0 $pid 2>/dev/null; do
	[ $((seconds -= 1)) -ge 0 ] || { kill -9 $pid; exit 98; }
	sleep 1
done
wait $pid
