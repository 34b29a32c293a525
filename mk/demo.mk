MODE ?= map-t

.PHONY: demo
demo: setup-lab
	@$(MAKE) --no-print-directory -s all
	@$(AS_ROOT) $(NODE) $(if $(filter relay,$(MODE)),test/lab/relay/demo.ts,test/lab/demo.ts '$(MODE)')
