.PHONY: fuzz-doctor

# Each run builds a lab and takes seconds, so the default of the other fuzzers is too many.
DOCTOR_RUNS = $(if $(filter file,$(origin FUZZ_RUNS)),500,$(FUZZ_RUNS))

# `make test` runs the same file briefly, among the lab tests.
fuzz: fuzz-doctor
fuzz-doctor: all
	$(AS_ROOT) env FUZZ_RUNS=$(DOCTOR_RUNS) FUZZ_SEED=$(FUZZ_SEED) $(NODE_TEST) test/lab/doctor/fuzz.test.ts
