# See docs/performance.md. ONLY=udp,lease picks rows, PROFILE=1 adds perf's view of the small packets, and DOCS=1
# writes the latest figures of all rows into the docs.
BENCH_GENERATOR := build/bench/generator.o
COMMA := ,
bench_has = $(filter $1,$(subst $(COMMA), ,$(or $(ONLY),$1)))

.PHONY: bench

bench: all $(BENCH_GENERATOR)
	$(if $(PROFILE),@. scripts/apt.sh && { perf version >/dev/null 2>&1 || apt_install linux-perf; })
ifneq ($(and $(OPENWRT_ROOT),$(call bench_has,openwrt)),)
	@sh -ec '. scripts/apt.sh; apt_install radvd'
	@$(MAKE) --no-print-directory -s package
endif
ifneq ($(call bench_has,busy),)
	@sh -ec '. scripts/apt.sh; [ -x /usr/bin/time ] || apt_install time'
endif
ifneq ($(call bench_has,guest),)
	@$(MAKE) --no-print-directory -s bench-guest ONLY=
endif
	$(AS_ROOT) $(NODE) test/bench/run.ts

test-lab: $(BENCH_GENERATOR)

$(BENCH_GENERATOR): test/bench/generator.c
	@mkdir -p $(@D)
	$(CLANG) -target bpf $(BPF_CFLAGS) -c $< -o $@
