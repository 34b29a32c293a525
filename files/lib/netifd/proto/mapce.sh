#!/bin/sh
# netifd's handler for `proto map`. Were it named map.sh, odhcp6c's script would add an interface of its own.

case "$1 $2" in
	"map setup" | "map renew") exec /usr/sbin/mapce openwrt setup "$3" "$4" ;;
	"map teardown")
		# With exec, a teardown that netifd gives up on cannot go on to undo the setup that follows.
		case "$4" in *'"mapce_automatic"'*) ;; *) exec /usr/sbin/mapce openwrt teardown "$3" ;; esac
		/usr/sbin/mapce openwrt sync ifdown
		# After `ifup`, netifd deletes a dynamic interface as soon as this script ends, so it has to be added again.
		if [ "$(ifstatus "$3" | jsonfilter -e @.autostart)" = true ]; then
			/usr/sbin/mapce openwrt sync ifup </dev/null >/dev/null 2>&1 &
		fi
		exit
		;;
esac

. /lib/functions.sh
. ../netifd-proto.sh
init_proto "$@"

proto_map_init_config() {
	no_device=1
	available=1
	no_proto_task=1
	lasterror=1
	renew_handler=1
	teardown_on_l3_link_down=1

	# As strings, so that a flawed number gets an error and is not dropped unseen.
	proto_config_add_string maptype type rule ipaddr ip4prefixlen ip6prefix ip6prefixlen peeraddr
	proto_config_add_string ealen psidlen psid offset legacymap tunlink mtu ttl zone encaplimit
	proto_config_add_string upnp_ports zero_class plain_gro offload offload_flows
	proto_config_add_array reserve
	# With this, netifd starts over when a section takes the place of a dynamic interface.
	proto_config_add_boolean mapce_automatic
	# netifd's own, named here so that a change reaches the handler.
	proto_config_add_string ip4table
	proto_config_add_boolean defaultroute
	proto_config_add_int metric
}

add_protocol map

# odhcp6c asks for the AFTR's name only while netifd knows this protocol. The line itself needs no such section.
proto_dslite_init_config() {
	no_device=1
	available=1
}

proto_dslite_setup() {
	proto_notify_error "$1" UNSUPPORTED_TYPE "remove this interface; mapce sets DS-Lite up by itself"
	proto_block_restart "$1"
}

proto_dslite_teardown() {
	:
}

[ -f /lib/netifd/proto/dslite.sh ] || add_protocol dslite
