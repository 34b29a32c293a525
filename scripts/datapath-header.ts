/** Prints the C header of what a role's eBPF programs share with TypeScript: the CE's, or with `relay` the relay's. */
import { DROPS, EVENTS, TRAFFIC } from '../src/datapath/counters';
import * as shared from '../src/datapath/layout';
import type { Layout } from '../src/datapath/relay/codec';
import { RELAY_COUNTERS } from '../src/datapath/relay/counters';
import * as relay from '../src/datapath/relay/layout';

const C_TYPES = {
  u8: 'u8',
  u16: 'u16',
  u32: 'u32',
  flag: 'u32',
  ipv4: 'be32',
  ipv6: 'struct address6',
  mac: 'struct mac',
};

function fields(layout: Layout): string {
  return Object.entries(layout)
    .map(([field, type]) => `\t${C_TYPES[type]} ${field};\n`)
    .join('');
}

const struct = (name: string, layout: Layout): string => `struct ${name} {\n${fields(layout)}};`;

const defines = (constants: object): string =>
  Object.entries(constants)
    .map(([name, value]) => `#define ${name} ${value}`)
    .join('\n');

const isRelay = process.argv[2] === 'relay';
const macBytes = (mac: string): string => `0x${mac.replaceAll(':', ', 0x')}`;
const counters = [
  ...[...TRAFFIC, ...Object.keys(EVENTS)].map((name) => `COUNT_${name}`),
  ...Object.keys(DROPS).map((name) => `DROP_${name}`),
];

console.log(`#pragma once
#define CONFIG_MARKER "${shared.CONFIG_MARKER}"
#define MAP_MAC ${macBytes(shared.MAP_MAC)}
#define PEER_MAC ${macBytes(shared.PEER_MAC)}
${defines(shared.CONSTANTS)}
enum counter { ${(isRelay ? RELAY_COUNTERS : counters).join(', ').toUpperCase()}, COUNTERS };
${struct('softwire', shared.SOFTWIRE)}
${struct('cache', shared.CACHE)}
/* The settings begin with the softwire's. */
union config { struct softwire softwire; ${struct('', shared.CONFIG)} };
${struct('fmr', shared.FMR)}
${struct('fmr_key4', shared.FMR_KEY4)}
${struct('fmr_key6', shared.FMR_KEY6)}`);

if (isRelay) {
  console.log(`${defines({ ...relay.RELAY_CONSTANTS, STRIDES: relay.STRIDES })}
struct mac { u16 half[4]; };
${struct('relay_config', relay.RELAY_CONFIG)}
${struct('rule', relay.RULE)}
${struct('share', relay.SHARE)}
${struct('domain', relay.DOMAIN)}`);
}
