/** The messages that a client with one IA_PD sends and reads (RFC 8415 8 and 21). */
import { contains6, ipv6FromBytes, ipv6ToBytes, prefix6 } from '../map/address';
import type { IPv6, Prefix6 } from '../map/types';
import { concatBytes, formatHex, parseHex, readUint, uintBytes } from '../provision/bytes';
import type { Provisioning } from '../provision/offer';
import { type Option, readOptions, writeOption } from '../provision/options';
import { readMessageOptions, requestedOptions } from '../provision/s46';

export const TYPE = {
  solicit: 1,
  advertise: 2,
  request: 3,
  renew: 5,
  rebind: 6,
  reply: 7,
  release: 8,
  inform: 11,
} as const;
export const STATUS = { success: 0, unspecFail: 1, noBinding: 3, useMulticast: 5 } as const;
const OPTION = {
  clientId: 1,
  serverId: 2,
  request: 6,
  preference: 7,
  elapsedTime: 8,
  status: 13,
  dnsServers: 23,
  iaPd: 25,
  iaPrefix: 26,
  solMaxRt: 82,
} as const;

const HEADER = 4;
const IA_PD_HEADER = 12;
const IA_PREFIX_HEADER = 25;
/** 11.1: a type, and at most 128 bytes. */
const MAX_DUID = 130;

export interface Identity {
  /** In hex. */
  readonly duid: string;
  readonly iaid: number;
}

export interface Question {
  readonly type: number;
  readonly transactionId: number;
  /** Seconds since the first transmission. */
  readonly elapsed: number;
  readonly server?: string;
  readonly prefixes: readonly Prefix6[];
}

/** Lifetimes and timers are seconds, or Infinity. */
export interface IaPrefix {
  readonly prefix: Prefix6;
  readonly preferred: number;
  readonly valid: number;
}

export interface IaPd {
  readonly t1: number;
  readonly t2: number;
  readonly status: number;
  readonly prefixes: readonly IaPrefix[];
}

/** An Advertise or a Reply for this client. */
export interface Answer {
  readonly type: number;
  readonly transactionId: number;
  /** The server's DUID in hex. */
  readonly server: string;
  readonly status: number;
  readonly preference: number;
  readonly solMaxRt?: number;
  readonly ia?: IaPd;
  readonly softwire: Provisioning;
  readonly dns: readonly IPv6[];
}

export function encodeQuestion({ duid, iaid }: Identity, question: Question): Uint8Array {
  const { type, transactionId, elapsed, server, prefixes } = question;
  // 21.21, 21.22: a client leaves timers and lifetimes at zero.
  const times = new Uint8Array(8);
  const held = prefixes.map(({ address, length }) =>
    writeOption(OPTION.iaPrefix, times, [length], ipv6ToBytes(address)),
  );
  const wanted = [OPTION.dnsServers, OPTION.solMaxRt, ...requestedOptions()].map((code) => uintBytes(code, 2));
  return concatBytes([
    [type],
    uintBytes(transactionId, 3),
    writeOption(OPTION.clientId, parseHex(duid)),
    server ? writeOption(OPTION.serverId, parseHex(server)) : [],
    writeOption(OPTION.elapsedTime, uintBytes(Math.min(Math.round(elapsed * 100), 0xffff), 2)),
    type === TYPE.release ? [] : writeOption(OPTION.request, ...wanted),
    type === TYPE.inform ? [] : writeOption(OPTION.iaPd, uintBytes(iaid, 4), times, ...held),
  ]);
}

const find = (options: readonly Option[], code: number): Uint8Array | undefined =>
  options.find((option) => option.code === code)?.data;

/** The number that an option starts with. */
function numberIn(options: readonly Option[], code: number, size: number): number | undefined {
  const data = find(options, code);
  return data && data.length >= size ? readUint(data, 0, size) : undefined;
}

const statusIn = (options: readonly Option[]): number => numberIn(options, OPTION.status, 2) ?? STATUS.success;

/** 7.7. */
function seconds(data: Uint8Array, offset: number): number {
  const value = readUint(data, offset, 4);
  return value === 0xffffffff ? Infinity : value;
}

/** Global unicast or unique local. Routing anything else as unreachable could cut the router off. */
function isDelegable(prefix: Prefix6): boolean {
  return [prefix6(0x20n << 120n, 3), prefix6(0xfcn << 120n, 7)].some((range) => contains6(range, prefix));
}

function parseIaPrefix({ code, data }: Option): IaPrefix[] {
  const length = readUint(data, 8, 1);
  if (code !== OPTION.iaPrefix || data.length < IA_PREFIX_HEADER || length > 128) return [];
  const prefix = prefix6(ipv6FromBytes(data.subarray(9, IA_PREFIX_HEADER)), length);
  const [preferred, valid] = [seconds(data, 0), seconds(data, 4)];
  return preferred <= valid && isDelegable(prefix) ? [{ prefix, preferred, valid }] : [];
}

function parseIaPd(all: readonly Option[], iaid: number): IaPd | undefined {
  const data = all.find(
    ({ code, data }) => code === OPTION.iaPd && data.length >= IA_PD_HEADER && readUint(data, 0, 4) === iaid,
  )?.data;
  if (!data) return undefined;
  const [t1, t2] = [seconds(data, 4), seconds(data, 8)];
  if (t1 > t2 && t2 > 0) return undefined;
  const { options } = readOptions(data.subarray(IA_PD_HEADER));
  return { t1, t2, status: statusIn(options), prefixes: options.flatMap(parseIaPrefix) };
}

/** Never throws. An option that overruns the message spoils only itself and what it swallows. */
export function parseAnswer(bytes: Uint8Array, { duid, iaid }: Identity): Answer | undefined {
  const { options, provisioning: softwire } = readMessageOptions(bytes.subarray(HEADER), HEADER);
  const client = find(options, OPTION.clientId);
  const server = find(options, OPTION.serverId);
  if (!client || formatHex(client) !== duid || !server?.length || server.length > MAX_DUID) return undefined;
  const solMaxRt = numberIn(options, OPTION.solMaxRt, 4) ?? 0;
  const servers = find(options, OPTION.dnsServers) ?? new Uint8Array();
  return {
    type: readUint(bytes, 0, 1),
    transactionId: readUint(bytes, 1, 3),
    server: formatHex(server),
    status: statusIn(options),
    preference: numberIn(options, OPTION.preference, 1) ?? 0,
    solMaxRt: solMaxRt >= 60 && solMaxRt <= 86400 ? solMaxRt : undefined,
    ia: parseIaPd(options, iaid),
    softwire,
    dns: Array.from({ length: servers.length >> 4 }, (_, index) => ipv6FromBytes(servers.subarray(16 * index))),
  };
}
