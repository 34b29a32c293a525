/** Whether a rule matches a packet of which only some fields are known. Undefined always stands for "cannot tell". */
import { parseIPv4 } from '../../map/address';
import { type Match, type Place, type Ruleset, type Term, termOf, type Value } from './ruleset';

export type Truth = boolean | undefined;
/** A field's lowest and highest value. */
export type Span = readonly [low: number, high: number];

export interface Packet {
  readonly version: 'ip' | 'ip6';
  /** Empty where the packet has no such device. */
  readonly iif?: string;
  readonly oif?: string;
  readonly protocol?: 'tcp' | 'udp';
  readonly source?: Span;
  readonly destination?: Span;
  readonly sourcePort?: Span;
  readonly destinationPort?: Span;
  readonly state?: 'new' | 'established' | 'untracked';
  readonly mark?: number;
  readonly flowMark?: number;
}

/** Null is a header that the packet lacks, which ends a rule whatever the operator. */
type Field = Span | string | null | undefined;

const PROTOCOLS: Readonly<Record<string, number>> = { tcp: 6, udp: 17 };
const OPERATORS = {
  '&': (a: number, b: number) => a & b,
  '|': (a: number, b: number) => a | b,
  '^': (a: number, b: number) => a ^ b,
};

export const exactly = (value: number): Span => [value, value];
const known = (value: number | undefined): Span | undefined => (value === undefined ? undefined : exactly(value));
const all = (truths: Truth[]): Truth => !truths.includes(false) && (truths.includes(undefined) ? undefined : true);
const any = (truths: Truth[]): Truth => truths.includes(true) || (truths.includes(undefined) ? undefined : false);

export function spanOfPrefix(address: number, length: number): Span {
  const size = 2 ** (32 - length);
  const low = address - (address % size);
  return [low, low + size - 1];
}

/** Of a number, an IPv4 address, a protocol, a prefix or a range. */
export function spanOf(value: Value | undefined): Span | undefined {
  if (typeof value === 'number') return exactly(value);
  if (typeof value === 'string') return known(/^\d+(\.\d+){3}$/.test(value) ? parseIPv4(value) : PROTOCOLS[value]);
  const { prefix, range = [], elem } = termOf(value);
  if (elem) return spanOf(elem.val);
  const [low, high] = (prefix ? [prefix.addr] : range).map(spanOf);
  return low && (prefix ? spanOfPrefix(low[0], prefix.len) : high && [low[0], high[0]]);
}

function header(packet: Packet, { protocol = '', field = '' }: NonNullable<Term['payload']>): Field {
  if (protocol === 'ip' || protocol === 'ip6') {
    if (protocol !== packet.version) return null;
    return { saddr: packet.source, daddr: packet.destination, protocol: spanOf(packet.protocol) }[field];
  }
  const isTransport = /^(tcp|udp|udplite|icmp|icmpv6|igmp|esp|ah|sctp|dccp|gre)$/.test(protocol);
  if (isTransport && packet.protocol && protocol !== packet.protocol) return null;
  return isTransport || protocol === 'th'
    ? { sport: packet.sourcePort, dport: packet.destinationPort }[field]
    : undefined;
}

function read(packet: Packet, value: Value): Field {
  const term = termOf(value);
  const { version, iif, oif, state } = packet;
  if (term.payload) return header(packet, term.payload);
  if (term.meta) {
    const devices = { iif, iifname: iif, oif, oifname: oif };
    const protocols = { nfproto: version === 'ip' ? 'ipv4' : 'ipv6', protocol: version };
    return { ...devices, ...protocols, l4proto: spanOf(packet.protocol), mark: known(packet.mark) }[term.meta.key];
  }
  if (term.ct) {
    const direction = state && { new: 'original', established: 'reply', untracked: null }[state];
    return { state, direction, mark: known(packet.flowMark) }[term.ct.key];
  }
  for (const [operator, apply] of Object.entries(OPERATORS)) {
    const operands = term[operator as keyof typeof OPERATORS]?.map((operand) => numberOf(packet, operand));
    if (operands?.every((operand) => operand !== undefined)) return exactly(operands.reduce(apply) >>> 0);
  }
  return spanOf(value);
}

/** The value of an expression, if it has but one. */
export function numberOf(packet: Packet, value: Value): number | undefined {
  const field = read(packet, value);
  return field && typeof field !== 'string' && field[0] === field[1] ? field[0] : undefined;
}

function within([low, high]: Span, [from, to]: Span): Truth {
  return low <= to && high >= from && (low >= from && high <= to ? true : undefined);
}

function equals(packet: Packet, left: Value, element: Value): Truth {
  const right = termOf(element).elem?.val ?? element;
  const parts = termOf(left).concat;
  if (parts) return all(parts.map((part, index) => equals(packet, part, termOf(right).concat?.[index] ?? {})));
  // The packets that are asked about belong to no port forward.
  if (termOf(left).ct?.key === 'status') return right === 'dnat' && packet.state ? false : undefined;
  const field = read(packet, left);
  if (field === null || field === undefined) return field === null ? false : undefined;
  if (typeof field === 'string') {
    if (typeof right !== 'string') return typeof right === 'number' ? false : undefined;
    return right.endsWith('*') ? field.startsWith(right.slice(0, -1)) : field === right;
  }
  const span = spanOf(right);
  return span ? within(field, span) : typeof right === 'string' ? false : undefined;
}

export function matches(ruleset: Ruleset, place: Place, packet: Packet, { op, left, right }: Match): Truth {
  const field = read(packet, left);
  if (field === null) return false;
  if (/^[<>]/.test(op)) {
    const bound = numberOf(packet, right);
    if (!field || typeof field === 'string' || bound === undefined) return undefined;
    const strict = Number(op.length === 1);
    return within(field, op.startsWith('<') ? [0, bound - strict] : [bound + strict, Infinity]);
  }
  const elements = termOf(right)['|'] ?? ruleset.elements(place, right);
  const isMember = elements && any(elements.map((element) => equals(packet, left, element)));
  return isMember === undefined ? undefined : isMember !== op.startsWith('!');
}
