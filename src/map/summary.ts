import { formatIPv4, formatIPv6, formatPrefix4, formatPrefix6 } from './address';
import { hasCarrierNat, translates } from './modes';
import { portCount, portRanges } from './ports';
import type { Domain, Mode, PortRange } from './types';

/** A domain as plain JSON: what `calc --json` prints. */
export interface DomainSummary {
  readonly mode: Mode;
  /** The end-user prefix. */
  readonly prefix: string;
  readonly ipv4: string;
  readonly ipv4_prefix_length: number;
  readonly psid: number;
  readonly psid_length: number;
  readonly psid_offset: number;
  /** The MAP IPv6 address. */
  readonly ipv6: string;
  readonly legacy: boolean;
  /** A tunnel's far end. Absent while `relay_name` is not resolved. */
  readonly br?: string;
  readonly relay_name?: string;
  /** The DMR, or the NAT64 prefix. */
  readonly dmr?: string;
  /** DS-Lite and 464XLAT: `ipv4` is private, and port forwards cannot work. */
  readonly carrier_nat?: true;
  /** The BMR. */
  readonly rule: { readonly ipv6_prefix: string; readonly ipv4_prefix: string; readonly ea_length: number };
  readonly fmr_count: number;
  readonly port_count: number;
  readonly port_ranges: readonly PortRange[];
}

export function summarize({ relay, prefix, ipv4, ports, ipv6, legacy, bmr, fmrs }: Domain): DomainSummary {
  return {
    mode: relay.mode,
    prefix: formatPrefix6(prefix),
    ipv4: formatIPv4(ipv4.address),
    ipv4_prefix_length: ipv4.length,
    psid: ports.psid,
    psid_length: ports.psidLength,
    psid_offset: ports.offset,
    ipv6: formatIPv6(ipv6),
    legacy,
    ...(translates(relay)
      ? { dmr: formatPrefix6(relay.dmr) }
      : { ...(relay.br > 0n && { br: formatIPv6(relay.br) }), ...(relay.name && { relay_name: relay.name }) }),
    ...(hasCarrierNat(relay) && { carrier_nat: true }),
    rule: { ipv6_prefix: formatPrefix6(bmr.prefix6), ipv4_prefix: formatPrefix4(bmr.prefix4), ea_length: bmr.eaLength },
    fmr_count: fmrs.length,
    port_count: portCount(ports),
    port_ranges: portRanges(ports),
  };
}

/** The relay's address or prefix, with its name if it has one. */
export function relayText({ br, dmr, relay_name: name }: Partial<DomainSummary>): string {
  return name && br ? `${name} (${br})` : (name ?? br ?? dmr ?? '');
}
