# The border relay. Its objects go into the npm package, and not into the router's.
RELAY_OBJECTS := dist/relay.bpfel.o dist/relay.bpfeb.o

all: $(RELAY_OBJECTS)

build/relay/layout.h: scripts/datapath-header.ts $(wildcard src/datapath/*.ts src/datapath/relay/*.ts) $(MODULES)
	@mkdir -p $(@D)
	$(NODE) $< relay >$@

dist/relay.%.o: build/relay/layout.h $(filter-out src/datapath/ce/%,$(wildcard src/datapath/*/*.[ch])) mk/datapath.mk mk/relay.mk
	@mkdir -p $(@D)
	$(CLANG) -target $* -Ibuild/relay $(BPF_CFLAGS) -c src/datapath/relay/programs.c -o $@
	$(LLVM_STRIP) -g $(BPF_STRIP) $@
	sum=$$(cksum <$@) && echo "$$sum" >>$@

.PHONY: fuzz-relay test-guest-relay

# `make test` runs the same file briefly, among the lab tests.
fuzz: fuzz-relay
fuzz-relay: all
	$(AS_ROOT) env FUZZ_RUNS=$(FUZZ_RUNS) FUZZ_SEED=$(FUZZ_SEED) $(NODE_TEST) test/lab/relay/fuzz.test.ts

# ip6_tunnel and Jool as CEs.
test-guests: test-guest-relay
test-guest-relay: all .tools/guests/amd64/jool
	$(IN_GUEST) amd64 test/guests/relay.test.ts

RELAY_BENCH := build/bench/relay-frames.o build/bench/relay-send

bench test-lab: $(RELAY_BENCH)
bench: $(if $(call bench_has,relayguest),.tools/guests/amd64/jool)

build/bench/relay-frames.o: test/bench/relay/frames.c test/bench/relay/job.h
	@mkdir -p $(@D)
	$(CLANG) -target bpf $(BPF_CFLAGS) -c $< -o $@

build/bench/relay-send: test/bench/relay/send.c test/bench/relay/job.h
	@mkdir -p $(@D)
	$(CLANG) -O2 -Wall -Wextra -Werror $< -lbpf -o $@
