# Each package/NAME/Makefile becomes an ipk and an apk, of the tree that the rule for build/root/NAME lays out.
PACKAGES := $(patsubst package/%/Makefile,%,$(wildcard package/*/Makefile))

.PHONY: package test-openwrt test-guest-openwrt build/root/mapce

package: $(addprefix build/root/,$(PACKAGES))
	rm -f dist/*.ipk dist/*.apk
	$(NODE) scripts/package/build.ts dist $(PACKAGES)

dist/mapce-router: $(SOURCES) scripts/bundle.ts package.json $(MODULES)
	$(NODE) scripts/bundle.ts router

# fw4 reads these links when their targets exist.
build/root/mapce: private INCLUDES := build/root/mapce/usr/share/nftables.d
build/root/mapce: all dist/mapce-router
	rm -rf $@
	mkdir -p $@
	cp -RP files/. $@
	cp dist/mapce-router $@/usr/lib/mapce/mapce
	cp dist/datapath.bpfel.o dist/datapath.bpfeb.o $@/usr/lib/mapce/
	mkdir -p $(INCLUDES)/chain-pre/forward $(INCLUDES)/chain-post/raw_prerouting
	ln -s /var/run/mapce/openwrt/forward.nft $(INCLUDES)/chain-pre/forward/mapce.nft
	ln -s /var/run/mapce/openwrt/notrack.nft $(INCLUDES)/chain-post/raw_prerouting/mapce.nft

test-unit: package

test-openwrt: package
ifdef OPENWRT_ROOT
	@sh -ec '. scripts/apt.sh; apt_install radvd'
	$(AS_ROOT) $(NODE_TEST) --test-concurrency=2 $(shell find test/openwrt -name '*.test.ts' | sort)
else
	@printf '\n*** NOT RUN: the tests on real OpenWrt (test/openwrt/). Set OPENWRT_ROOT; see docs/internals/testing.md. ***\n\n'
endif

test-guest-openwrt: package $(GUEST_OBJECT) $(GUESTS)/amd64/$(GUEST_STAMP)
	$(NODE) test/guests/openwrt/run.ts test/guests/openwrt.test.ts
	$(NODE) test/guests/openwrt/run.ts test/guests/openwrt-merged.test.ts
