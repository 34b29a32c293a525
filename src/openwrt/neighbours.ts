/** The end of each pass: what fw4's rules and miniupnpd need once the lines are in place. */
import type { Host } from '../host/host';
import { formatIPv4 } from '../map/address';
import { aliasAddress, deviceName, slotOf } from '../plan/names';
import { inRanges } from '../plan/pool';
import { type Chains, readChains } from './fw4/chains';
import { wantsOffload } from './fw4/config';
import { joinFlowtable, keepOutOfFlowtable } from './fw4/flowtable';
import { delayOffload } from './fw4/includes';
import { keepNatTable, listNatTable, type NatTable } from './fw4/nat-table';
import { sourceNatRules } from './fw4/source-nat';
import type { Router, Wanted } from './lines/wanted';
import type { Applied } from './memory';
import type { UpnpConfig } from './upnp/config';
import { keepDaemon, type Service } from './upnp/daemon';
import { parseMappings, REDIRECT_CHAIN, readLeases } from './upnp/mappings';

/** miniupnpd has one external interface. netifd lists its interfaces by name. */
function servedLine(wanted: readonly Wanted[]): Wanted | undefined {
  return wanted.filter(({ upnpShare }) => upnpShare).sort((a, b) => (a.interface < b.interface ? -1 : 1))[0];
}

function serviceOf({ interface: network, line: { name }, upnpShare = [] }: Wanted): Service {
  return { name, network, device: deviceName(name), share: upnpShare };
}

/** Each reload of fw4 empties miniupnpd's chains, and its rules name the device by an index that a new one lacks. */
function lostMappings(host: Host, upnp: UpnpConfig, { share }: Service, chains: Chains): boolean {
  if (!readLeases(host, upnp).some(({ port }) => inRanges(share, port))) return false;
  const rules = chains(REDIRECT_CHAIN);
  return rules.length === 0 || rules.some((rule) => /^iif "?\d+"? /.test(rule));
}

function wayOut(host: Host, { httpPort }: UpnpConfig, served: Wanted, chains: Chains): NatTable['upnp'] {
  const { domain } = served.line;
  const { device, share: ports } = serviceOf(served);
  if (!domain?.ports.psidLength || ports.length === 0) return undefined;
  const peer = /@(\S+):/.exec(host.exec(['ip', 'link', 'show', 'dev', device]).stdout)?.[1];
  const slot = slotOf(peer ?? '');
  if (slot === undefined) return undefined;
  const [address, alias] = [formatIPv4(domain.ipv4.address), formatIPv4(aliasAddress(slot))];
  const mappings = parseMappings(chains(REDIRECT_CHAIN), device).filter(({ port }) => inRanges(ports, port));
  return { share: { device, address, alias, ports, httpPort }, mappings };
}

export function serveNeighbours(
  host: Host,
  { upnp, firewall }: Router,
  wanted: readonly Wanted[],
  applied: readonly Applied[],
): void {
  const listing = listNatTable(host);
  const chains = readChains(host);
  const served = servedLine(wanted);
  const service = served && serviceOf(served);
  keepDaemon(host, service, Boolean(upnp), Boolean(upnp && service && lostMappings(host, upnp, service, chains)));
  const ownersRules = wanted.flatMap((each) => sourceNatRules(chains, each));
  keepNatTable(host, { ownersRules, upnp: upnp && served && wayOut(host, upnp, served, chains) }, listing);
  if (!wantsOffload(firewall)) return;
  const cached = applied.flatMap(({ name, cached }) => (cached ? name : []));
  const others = wanted.flatMap(({ line }) => (cached.includes(line.name) ? [] : line));
  keepOutOfFlowtable(host, chains, cached.map(deviceName));
  if (others.length > 0) joinFlowtable(host, others);
  for (const line of others) delayOffload(host, chains, line);
}
