/** Settings, tables and counters as the bytes that the eBPF programs use. */

import { MapceError } from '../errors';
import { contains4, contains6 } from '../map/address';
import type { Prefix4, Prefix6, Rule } from '../map/types';
import { type Counters, DROPS, EVENTS, TRAFFIC } from './counters';
import { CONFIG, CONFIG_MARKER, FIELD_SIZES, FMR, FMR_KEY4, FMR_KEY6, type Layout, type Values } from './layout';

const LITTLE_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

export const OBJECT_FILE = `datapath.${LITTLE_ENDIAN ? 'bpfel' : 'bpfeb'}.o`;

export interface MapEntry {
  readonly map: string;
  readonly key: Uint8Array;
  readonly value: Uint8Array;
}

function packer<L extends Layout>(layout: L): (values: Values<L>) => Uint8Array {
  const fields = Object.entries(layout);
  const size = fields.reduce((sum, [, type]) => sum + FIELD_SIZES[type], 0);
  return (values) => {
    const view = new DataView(new ArrayBuffer(size));
    let at = 0;
    for (const [name, type] of fields) {
      const value = values[name];
      if (typeof value === 'bigint') {
        view.setBigUint64(at, value >> 64n);
        view.setBigUint64(at + 8, value);
      } else view.setUint32(at, Number(value), type !== 'ipv4' && LITTLE_ENDIAN);
      at += FIELD_SIZES[type];
    }
    return new Uint8Array(view.buffer);
  };
}

export function encodeConfig(config: Values<typeof CONFIG>): Uint8Array {
  return packer(CONFIG)(config);
}

/** Writes the configuration into the object's read-only data, near the end of the file. */
export function configureObject(object: Uint8Array, config: Uint8Array): void {
  const marker = Array.from(CONFIG_MARKER, (character) => character.charCodeAt(0));
  for (let at = object.length; at > 0; ) {
    at = object.lastIndexOf(marker[0] as number, at - 1);
    if (at >= 0 && marker.every((byte, index) => object[at + index] === byte)) {
      object.set(config, at + marker.length);
      return;
    }
  }
  throw new MapceError(`${OBJECT_FILE} is damaged; install mapce again`);
}

/** The prefixes that hold no other. In address order, whatever a prefix holds follows it at once. */
function innermost<P extends Prefix4 | Prefix6>(prefixes: P[], contains: (outer: P, inner: P) => boolean): Set<P> {
  prefixes.sort((a, b) => (a.address < b.address ? -1 : a.address > b.address ? 1 : a.length - b.length));
  return new Set(
    prefixes.filter((prefix, at) => at + 1 === prefixes.length || !contains(prefix, prefixes[at + 1] as P)),
  );
}

const word = (value: number): Uint8Array => new Uint8Array(Uint32Array.of(value).buffer);

/** Of two rules for one prefix the first holds, so it is written last. */
export function* fmrEntries(fmrs: readonly Rule[]): Generator<MapEntry> {
  const [packRule, packKey4, packKey6] = [packer(FMR), packer(FMR_KEY4), packer(FMR_KEY6)];
  const innermost4 = innermost(
    fmrs.map(({ prefix4 }) => prefix4),
    contains4,
  );
  const innermost6 = innermost(
    fmrs.map(({ prefix6 }) => prefix6),
    contains6,
  );
  for (let index = fmrs.length - 1; index >= 0; index--) {
    const { prefix4, prefix6, eaLength, offset, psidLength, psid } = fmrs[index] as Rule;
    const explicit = psidLength > 0 && psid !== undefined;
    const rule = packRule({
      prefix6: prefix6.address,
      prefix4: prefix4.address,
      prefix6_length: prefix6.length,
      prefix4_length: prefix4.length,
      ea_length: eaLength,
      offset: psidLength > 0 ? offset : 0,
      psid_length: psidLength,
      explicit,
      psid: explicit ? psid : 0,
      innermost4: innermost4.has(prefix4),
      innermost6: innermost6.has(prefix6),
    });
    const value = word(index);
    yield { map: 'mapce_fmrs', key: value, value: rule };
    const { address, length } = prefix4;
    yield { map: 'mapce_fmrs6', key: packKey6(prefix6), value };
    yield { map: 'mapce_fmrs4', key: packKey4({ length, address, psid: 0 }), value };
    if (explicit && length === 32) {
      const key = packKey4({ length: 32 + psidLength, address, psid: psid << (32 - psidLength) });
      yield { map: 'mapce_fmrs4', key, value };
    }
  }
}

/** All that `fmrEntries` depends on, in a form that is quick to digest. */
export function fmrWords(fmrs: readonly Rule[]): number[] {
  const words: number[] = [];
  for (const { prefix4, prefix6, eaLength, offset, psidLength, psid = -1 } of fmrs) {
    const lengths = (((prefix6.length << 6) | prefix4.length) << 16) | (eaLength << 10) | (offset << 5) | psidLength;
    words.push(Number(prefix6.address % 0xfffffffbn), prefix4.address, lengths, psid);
  }
  return words;
}

export function* swapEntries(swaps: ReadonlyMap<number, number>): Generator<MapEntry> {
  const rows = new Map<number, Uint16Array>();
  for (const [index, other] of swaps) {
    const row = rows.get(index >> 2) ?? new Uint16Array(4);
    row[index & 3] = other + 1;
    rows.set(index >> 2, row);
  }
  for (const [key, row] of rows) {
    yield { map: 'mapce_swaps', key: word(key), value: new Uint8Array(row.buffer) };
  }
}

export const COUNTERS_MAP = 'mapce_counters';

export function countersSize(): number {
  return 8 * (TRAFFIC.length + Object.keys(EVENTS).length + Object.keys(DROPS).length);
}

/** Adds up the CPUs' copies. One may be negative, where it took back what another CPU counted. */
export function decodeCounters(perCpu: readonly Uint8Array[]): Counters {
  const copies = perCpu.map((bytes) => new BigInt64Array(bytes.buffer));
  let next = 0;
  const take = (name: string): [string, number] => {
    const index = next++;
    return [name, copies.reduce((sum, copy) => sum + Number(copy[index] ?? 0), 0)];
  };
  const counts = Object.fromEntries([...TRAFFIC, ...Object.keys(EVENTS)].map(take));
  return { ...counts, drops: Object.fromEntries(Object.keys(DROPS).map(take)) } as Counters;
}
