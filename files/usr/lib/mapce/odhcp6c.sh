# odhcp6c's script sources this through a link. sysupgrade keeps the link, which then is current or leads nowhere.
# The script must not wait: if an event finds it still running, odhcp6c repeats "bound", which takes the uplink down.
/usr/sbin/mapce openwrt lease "$INTERFACE" "$2" </dev/null >/dev/null 2>&1 &
