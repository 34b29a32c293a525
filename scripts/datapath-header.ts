/** Prints the C header of what the eBPF programs share with TypeScript. */
import { DROPS, EVENTS, TRAFFIC } from '../src/datapath/counters';
import * as shared from '../src/datapath/layout';

const C_TYPES = { u32: 'u32', flag: 'u32', ipv4: 'be32', ipv6: 'struct address6' };

function fields(layout: shared.Layout): string {
  return Object.entries(layout)
    .map(([field, type]) => `\t${C_TYPES[type]} ${field};\n`)
    .join('');
}

const struct = (name: string, layout: shared.Layout): string => `struct ${name} {\n${fields(layout)}};`;

const macBytes = (mac: string): string => `0x${mac.replaceAll(':', ', 0x')}`;
const counters = [
  ...[...TRAFFIC, ...Object.keys(EVENTS)].map((name) => `COUNT_${name}`),
  ...Object.keys(DROPS).map((name) => `DROP_${name}`),
];

console.log(`#pragma once
#define CONFIG_MARKER "${shared.CONFIG_MARKER}"
#define MAP_MAC ${macBytes(shared.MAP_MAC)}
#define PEER_MAC ${macBytes(shared.PEER_MAC)}
${Object.entries(shared.CONSTANTS)
  .map(([name, value]) => `#define ${name} ${value}`)
  .join('\n')}
enum counter { ${counters.join(', ').toUpperCase()}, COUNTERS };
${struct('softwire', shared.SOFTWIRE)}
${struct('cache', shared.CACHE)}
/* The settings begin with the softwire's. */
union config { struct softwire softwire; ${struct('', shared.CONFIG)} };
${struct('fmr', shared.FMR)}
${struct('fmr_key4', shared.FMR_KEY4)}
${struct('fmr_key6', shared.FMR_KEY6)}`);
