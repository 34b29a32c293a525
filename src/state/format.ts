/** A line as stored: JSON with IPv6 addresses in hex, and each rule as one short array, since there may be thousands. */
import * as v from 'valibot';
import { ipv6ToHex } from '../map/address';
import type { Rule } from '../map/types';
import { SOURCES, STATES } from '../provision/choice/sources';
import { type Line, PROBLEM_CODES } from './line';

export const FORMAT_VERSION = 1;

type Row = [prefix6: string, ...numbers: number[]];

function toRow({ prefix6, prefix4, eaLength, offset, psidLength, psid, fmr }: Rule): Row {
  const hex = ipv6ToHex(prefix6.address);
  return [hex, prefix6.length, prefix4.address, prefix4.length, eaLength, offset, psidLength, psid ?? -1, Number(fmr)];
}

function isRow(row: unknown): row is Row {
  if (!Array.isArray(row) || row.length !== 9 || !/^[0-9a-f]{1,32}$/.test(row[0])) return false;
  return row.slice(1).every(Number.isInteger);
}

function fromRow([
  hex,
  length6 = 0,
  address = 0,
  length = 0,
  eaLength = 0,
  offset = 0,
  psidLength = 0,
  psid = -1,
  fmr,
]: Row): Rule {
  const prefix6 = { address: BigInt(`0x${hex}`), length: length6 };
  return {
    prefix6,
    prefix4: { address, length },
    eaLength,
    offset,
    psidLength,
    ...(psid < 0 ? {} : { psid }),
    fmr: fmr === 1,
  };
}

function lineSchema(): v.GenericSchema<unknown, Line> {
  const upTo = (most: number): v.GenericSchema<number> =>
    v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(most));
  const ipv6 = v.pipe(
    v.string(),
    v.regex(/^[0-9a-f]{1,32}$/),
    v.transform((hex) => BigInt(`0x${hex}`)),
  );
  const prefix6 = v.object({ address: ipv6, length: upTo(128) });
  const word = v.pipe(v.string(), v.regex(/^\w[\w.+@-]*$/));
  const rows = v.custom<Row[]>((value) => Array.isArray(value) && value.every(isRow));
  const domain = v.object({
    relay: v.union([
      v.object({ mode: v.picklist(['map-t', '464xlat']), dmr: prefix6 }),
      v.object({ mode: v.picklist(['map-e', 'lw4o6', 'dslite', 'ipip6']), br: ipv6, name: v.optional(v.string()) }),
    ]),
    prefix: prefix6,
    bmr: v.pipe(v.custom<Row>(isRow), v.transform(fromRow)),
    fmrs: v.pipe(
      rows,
      v.transform((all) => all.map(fromRow)),
    ),
    legacy: v.boolean(),
    ipv4: v.object({ address: upTo(0xffffffff), length: upTo(32) }),
    ports: v.object({ offset: upTo(16), psidLength: upTo(16), psid: upTo(0xffff) }),
    ipv6,
  });
  const ports = v.tuple([upTo(0xffff), upTo(0xffff)]);
  const forward = v.object({
    protocol: v.picklist(['tcp', 'udp']),
    ports,
    host: upTo(0xffffffff),
    hostPorts: ports,
    dnat: v.optional(v.literal(false)),
  });
  const settings = v.object({
    mtu: v.optional(upTo(0xffff)),
    reserve: v.array(ports),
    forwards: v.optional(v.array(forward)),
    reflected: v.optional(v.array(ports)),
    nat: v.boolean(),
    defaultRoute: v.boolean(),
    metric: upTo(0xffffffff),
    table: v.optional(upTo(0xffffffff)),
    ttl: upTo(255),
    encapLimit: v.optional(upTo(255)),
    plainGro: v.optional(v.boolean()),
    zeroClass: v.optional(v.boolean()),
    offload: v.optional(v.array(word)),
    offloadFlows: v.optional(upTo(0x10000)),
    shaped: v.optional(v.array(v.string())),
    gateway: v.optional(ipv6),
    unreachable: v.optional(v.array(prefix6)),
  });
  const time = v.optional(v.number());
  return v.object({
    name: word,
    wan: word,
    source: v.picklist(SOURCES),
    sources: v.optional(
      v.array(v.object({ source: v.picklist(SOURCES), state: v.picklist(STATES), detail: v.string() })),
    ),
    update: v.optional(v.object({ state: v.picklist(STATES), detail: v.string() })),
    settings,
    lease: v.optional(v.object({ prefix: prefix6, server: v.optional(v.string()), renewAt: time, expiresAt: time })),
    domain: v.optional(domain),
    problem: v.optional(v.object({ code: v.picklist(PROBLEM_CODES), message: v.string() })),
    warnings: v.array(v.string()),
  });
}

export function formatLine({ domain, ...rest }: Line): string {
  const plain = JSON.parse(
    JSON.stringify(
      { ...rest, domain: domain && { ...domain, bmr: toRow(domain.bmr), fmrs: [] } },
      (_, value: unknown) =>
        // JSON has no infinity, and an endless lifetime is stored as none.
        typeof value === 'bigint' ? ipv6ToHex(value) : value === Infinity ? undefined : value,
    ),
  ) as { domain?: { fmrs: Row[] } };
  if (domain && plain.domain) plain.domain.fmrs = domain.fmrs.map(toRow);
  return `${JSON.stringify({ version: FORMAT_VERSION, ...plain })}\n`;
}

/** Returns undefined for text that is damaged. */
export function parseLine(text: string): Line | undefined {
  try {
    const stored: unknown = JSON.parse(text);
    v.parse(v.object({ version: v.literal(FORMAT_VERSION) }), stored);
    return v.parse(lineSchema(), stored);
  } catch {
    return undefined;
  }
}
