/* What the control plane has worked out for one domain. layout.ts describes each field. */
#pragma once

#include "packet/base.h"

/* Filled in before loading and then frozen, so the verifier removes the branches that a domain does not use. */
const volatile struct {
	char marker[sizeof(CONFIG_MARKER) - 1];
	union config values;
} settings __attribute__((nodebug)) = { CONFIG_MARKER, {} };
#define config (settings.values)
#define WIRE (&config.softwire)
#define CACHE ((const volatile struct cache *)&config.buckets)
#define HAS_CACHE (config.buckets)
