# The feed's Makefile for the OpenWrt SDK. `make package` reads the same definitions.
include $(TOPDIR)/rules.mk

PKG_NAME:=mapce
PKG_RELEASE:=1

include $(realpath $(CURDIR))/../common.mk

define Package/mapce
  SECTION:=net
  CATEGORY:=Network
  TITLE:=MAP-T, MAP-E, lw4o6, DS-Lite and 464XLAT
  PKGARCH:=all
  DEPENDS:=+USE_APK:quickjs +!USE_APK:node +ip +tc +bpftool-minimal +conntrack +ethtool \
	+kmod-veth +kmod-sched-core +kmod-sched-bpf +kmod-nft-nat +kmod-nft-dup-inet +firewall4 +odhcp6c +rpcd
  CONFLICTS:=map
  PROVIDES:=map-t
endef

define Package/mapce/description
  IPv4 over an IPv6-only line, from DHCPv6, HB46PP or a rule file. Replaces map and kmod-nat46.
endef

define Package/mapce/conffiles
/etc/config/mapce
endef

# netifd reads protocol handlers only when it starts. The restart waits for the package manager, which may still be
# downloading, and outlives a login that it cuts off.
define Package/mapce/postinst
#!/bin/sh
if [ -z "$${IPKG_INSTROOT}" ]; then
	mkdir -p /etc/mapce
	/etc/init.d/rpcd reload
	if [ "$${PKG_UPGRADE}" != 1 ]; then
		setsid sh -c 'while pidof opkg apk; do sleep 1; done; /etc/init.d/network restart' </dev/null >/dev/null 2>&1 &
	fi
fi
endef

define Package/mapce/prerm
#!/bin/sh
if [ -z "$${IPKG_INSTROOT}" ] && [ "$${PKG_UPGRADE}" != 1 ]; then
	for name in $$(ubus call network.interface dump | jsonfilter -e '@.interface[@.proto="map"].interface'); do
		ubus call "network.interface.$$name" down
	done
	/etc/init.d/mapce stop
	mapce down
	uci -q delete firewall.mapce && uci commit firewall
	true
fi
endef

# The events of the interfaces that went down may still be writing to the run directory. odhcp6c asks for the MAP
# options for as long as netifd knows the handler, and some providers then withhold DHCPv4.
define Package/mapce/postrm
#!/bin/sh
if [ -z "$${IPKG_INSTROOT}" ] && [ "$${PKG_UPGRADE}" != 1 ]; then
	for second in 1 2 3 4 5; do pgrep -f '/usr/lib/mapce/mapce openwrt' >/dev/null && sleep 1; done
	rm -rf /var/run/mapce /etc/mapce/*.hb46pp.json /tmp/.uci/mapce /etc/config/mapce-opkg /etc/config/mapce.apk-new
	rmdir /etc/mapce /usr/lib/mapce /usr/libexec/rpcd /usr/share/nftables.d/chain-*/* /usr/share/nftables.d/chain-* 2>/dev/null
	fw4 -q reload
	/etc/init.d/rpcd reload
	setsid sh -c 'while pidof opkg apk; do sleep 1; done; /etc/init.d/network restart' </dev/null >/dev/null 2>&1 &
fi
endef

$(eval $(call BuildPackage,mapce))
