CLANG ?= clang
LLVM_STRIP ?= llvm-strip
BPF_OBJECTS := dist/datapath.bpfel.o dist/datapath.bpfeb.o

# -g yields the BTF that describes the maps. The kernel's own headers give only types and constants here.
BPF_CFLAGS = -O2 -g -mcpu=v3 -std=gnu11 -Wall -Wextra -Werror -fno-jump-tables -fno-stack-protector \
	-Ibuild -Isrc/datapath -idirafter /usr/include/$(shell uname -m)-linux-gnu

all: $(BPF_OBJECTS)

build/layout.h: scripts/datapath-header.ts src/datapath/layout.ts src/datapath/counters.ts $(MODULES)
	@mkdir -p $(@D)
	$(NODE) $< >$@

# Source lines would triple the object's size. `make -B BPF_DEBUG=1` keeps them, for the verifier's log.
ifndef BPF_DEBUG
BPF_CFLAGS += -fdebug-compilation-dir=/mapce
BPF_STRIP := --discard-all --remove-section=.BTF.ext --remove-section=.rel.BTF.ext
endif

# The checksum at the end is what tells mapce that another object is loaded.
dist/datapath.%.o: build/layout.h $(filter-out src/datapath/relay/%,$(wildcard src/datapath/*/*.[ch])) mk/datapath.mk
	@mkdir -p $(@D)
	$(CLANG) -target $* $(BPF_CFLAGS) -c src/datapath/ce/programs.c -o $@
	$(LLVM_STRIP) -g $(BPF_STRIP) $@
	sum=$$(cksum <$@) && echo "$$sum" >>$@
