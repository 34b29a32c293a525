export PATH := $(CURDIR)/.tools/bin:$(CURDIR)/node_modules/.bin:$(PATH):/usr/sbin:/sbin

# Namespaces need root. Only the steps that make them go through sudo.
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo -E env "PATH=$(PATH)")
NODE := node --import tsx
NODE_TEST := $(NODE) --test --test-reporter=spec
SOURCES := $(shell find src -name '*.ts')
MODULES := node_modules/.package-lock.json

.DELETE_ON_ERROR:
.PHONY: all setup setup-lab lint test test-unit test-lab check clean

all: dist/mapce build/lab-agent.js

# Enough to build mapce and to run a lab.
setup-lab:
	@scripts/setup.sh $(patsubst %,scripts/packages/%.txt,build runtime lab)
	@$(MAKE) --no-print-directory -s $(MODULES)

setup: setup-lab
	@scripts/setup.sh scripts/packages/*.txt
	@[ -x .tools/bin/qjs ] || scripts/setup-trixie.sh quickjs /usr/bin/qjs qjs
	@[ -x .tools/bin/radvd-pref64 ] || scripts/setup-trixie.sh radvd /usr/sbin/radvd radvd-pref64

$(MODULES): package-lock.json
	npm ci --ignore-scripts --no-audit --no-fund

dist/mapce: $(SOURCES) scripts/bundle.ts package.json $(MODULES)
	$(NODE) scripts/bundle.ts

# A lab starts one agent for each namespace, and a bundle starts several times faster than TypeScript.
build/lab-agent.js: $(wildcard test/lab/support/*.ts) $(MODULES)
	esbuild test/lab/support/agent.ts --bundle --platform=node --log-level=warning --outfile=$@

lint: $(MODULES)
	biome ci --colors=off --error-on-warnings .
	$(NODE) scripts/check-imports.ts
	tsc
	tsc --project src/luci

test: setup
	@$(MAKE) --no-print-directory test-unit test-fuzz test-luci test-lab test-guest test-openwrt

test-unit: all
	$(NODE_TEST) $(shell find test/unit -name '*.test.ts' | sort)

# The quick loop: the unit tests, and one line from end to end.
check: test-unit
	$(AS_ROOT) $(NODE_TEST) test/lab/smoke.test.ts

# Each lab has its own namespaces and spends most of its time waiting, so several run at once.
test-lab: all
	$(AS_ROOT) $(NODE_TEST) --test-concurrency=4 $(shell find test/lab -name '*.test.ts' | sort)

clean:
	rm -rf build dist

include $(wildcard mk/*.mk)
