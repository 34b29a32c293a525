# Kernels under QEMU, Debian's or the one that GUEST_KERNEL names, for what the host's kernel and CPU cannot show.
# See docs/portability.md.
GUESTS := .tools/guests
IN_GUEST := $(NODE) test/guests/run.ts
GUEST_CPUS := amd64 arm64 armhf s390x

.PHONY: bench-guest test-guest test-guests test-guest-merged test-guest-jool test-guest-mipsel $(GUEST_CPUS:%=test-guest-%)
.PHONY: test-router-arm64 test-router-mips bench-arm64 bench-mips

# By content, not by date: a fresh checkout beside a kept .tools/ must not unpack everything again.
GUEST_STAMP := ready-$(firstword $(shell cksum <scripts/setup-guest.sh))

$(GUESTS)/%/$(GUEST_STAMP):
	@scripts/setup-guest.sh $*
	@touch $@

$(GUESTS)/amd64/jool: $(GUESTS)/amd64/$(GUEST_STAMP)
	@scripts/setup-jool.sh

setup: $(GUESTS)/amd64/$(GUEST_STAMP)

test-guests: setup
	@$(MAKE) --no-print-directory test-guest test-guest-jool test-guest-mipsel $(GUEST_CPUS:%=test-guest-%)

GUEST_OBJECT := build/guests/states.o

$(GUEST_OBJECT): test/guests/merged/states.c
	@mkdir -p $(@D)
	$(CLANG) -target bpf $(BPF_CFLAGS) -c $< -o $@

test-guest-merged: all $(GUEST_OBJECT) $(GUESTS)/amd64/$(GUEST_STAMP)
	$(IN_GUEST) amd64 test/guests/merged.test.ts

test-guest: all $(GUESTS)/amd64/$(GUEST_STAMP) test-guest-merged
	$(IN_GUEST) amd64 test/guests/kernel.test.ts
	$(IN_GUEST) amd64 test/guests/aftr.test.ts
	$(IN_GUEST) amd64 test/lab/mappings.test.ts

test-guest-jool: all $(GUESTS)/amd64/jool
	$(IN_GUEST) amd64 test/guests/jool.test.ts

test-guest-mipsel: all $(GUESTS)/mipsel/$(GUEST_STAMP)
	$(AS_ROOT) $(NODE) --test-reporter=spec test/guests/mips.test.ts

test-router-arm64 test-router-mips: test-router-%: all $(GUESTS)/%/$(GUEST_STAMP)
	$(AS_ROOT) env GUEST=$* $(NODE) --test-reporter=spec test/guests/router.test.ts

build/bench/generator.bpf%.o: test/bench/generator.c
	@mkdir -p $(@D)
	$(CLANG) -target bpf$* $(BPF_CFLAGS) -c $< -o $@

bench-arm64 bench-mips: bench-%: all build/bench/generator.bpfel.o build/bench/generator.bpfeb.o $(GUESTS)/%/$(GUEST_STAMP)
	$(NODE) test/bench/guest/cpus.ts $*

ifneq ($(filter test-router-mips bench-mips,$(MAKECMDGOALS)),)
$(if $(and $(GUEST_KERNEL),$(GUEST_ROOT)),,$(error Debian has no big-endian MIPS; set GUEST_KERNEL and GUEST_ROOT))
endif

$(GUEST_CPUS:%=test-guest-%): test-guest-%: all $(GUESTS)/%/$(GUEST_STAMP)
	$(IN_GUEST) $* test/guests/cpu.test.ts

$(GUESTS)/amd64/root/usr/bin/perf: | $(GUESTS)/amd64/$(GUEST_STAMP)
	. scripts/apt.sh && debian_unpack trixie amd64 $(GUESTS)/amd64/root linux-perf

# NAT46=FILE adds a nat46.ko built for the guest's kernel. ONLY=nat,mapce-map-t picks routers. PROFILE=1 lists functions.
bench-guest: all $(GUEST_OBJECT) $(GUESTS)/amd64/$(if $(GUEST_KERNEL),$(GUEST_STAMP),jool) $(if $(PROFILE),$(GUESTS)/amd64/root/usr/bin/perf)
	$(NODE) test/bench/guest/run.ts
