/** An IPv4 address as an unsigned 32-bit number. */
export type IPv4 = number;
/** An IPv6 address as an unsigned 128-bit number. */
export type IPv6 = bigint;

/** The bits of `address` past `length` are zero. */
export interface Prefix<Address> {
  readonly address: Address;
  readonly length: number;
}
export type Prefix4 = Prefix<IPv4>;
export type Prefix6 = Prefix<IPv6>;

/** Those that have mapping rules, and a container in RFC 7598. */
export type MapMode = 'map-t' | 'map-e' | 'lw4o6';
export type Mode = MapMode | 'dslite' | '464xlat' | 'ipip6';

/** Both ends are included. */
export type PortRange = readonly [low: number, high: number];

/** RFC 7597 5.1. An unshared address has `psidLength` 0, `psid` 0 and every port. */
export interface PortSet {
  readonly offset: number;
  readonly psidLength: number;
  /** Right-aligned. */
  readonly psid: number;
}

/** A mapping rule (RFC 7597 5) with its defaults filled in. An lw4o6 binding is a rule without EA bits. */
export interface Rule {
  readonly prefix6: Prefix6;
  readonly prefix4: Prefix4;
  readonly eaLength: number;
  readonly offset: number;
  /** 0 when the rule does not share addresses. */
  readonly psidLength: number;
  /** Present, right-aligned, when the rule states its PSID instead of taking it from the EA bits. */
  readonly psid?: number;
  readonly fmr: boolean;
}

/** The DMR, or the NAT64 prefix. */
export interface Translator {
  readonly mode: 'map-t' | '464xlat';
  readonly dmr: Prefix6;
}

/** The border relay, or the AFTR. */
export interface Tunnel {
  readonly mode: Exclude<Mode, Translator['mode']>;
  /** 0 until `name` is resolved. */
  readonly br: IPv6;
  readonly name?: string | undefined;
}

/** Where traffic for the IPv4 internet goes. */
export type Relay = Translator | Tunnel;

/** All that one CE derives from its end-user prefix and its rules. */
export interface Domain {
  readonly relay: Relay;
  /** The end-user prefix. */
  readonly prefix: Prefix6;
  readonly bmr: Rule;
  /** Includes the BMR if that forwards too. Empty for hub and spoke. */
  readonly fmrs: readonly Rule[];
  /** The draft interface identifier. */
  readonly legacy: boolean;
  /** A /32 unless the rule assigns a prefix. Behind the provider's NAT it is a private one (RFC 7335). */
  readonly ipv4: Prefix4;
  readonly ports: PortSet;
  /** The MAP IPv6 address. */
  readonly ipv6: IPv6;
}
