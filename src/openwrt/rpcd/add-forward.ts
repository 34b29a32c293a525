/** The ubus method `add_forward`: writes an ordinary `redirect` section, and reloads the firewall. */

import { MapceError, quote, within } from '../../errors';
import type { Host } from '../../host/host';
import { run } from '../../kernel/tools';
import { contains4, formatIPv4, parseIPv4, prefix4 } from '../../map/address';
import { hasCarrierNat, NO_FORWARDS } from '../../map/modes';
import { formatPortRanges, hasPort } from '../../map/ports';
import type { IPv4 } from '../../map/types';
import { inRanges } from '../../plan/pool';
import { parseInteger, tidy } from '../../provision/values';
import type { Line } from '../../state/line';
import { loadLine } from '../../state/store';
import { zoneOf } from '../fw4/config';
import { addressesOf } from '../fw4/forwards';
import { freePorts } from '../fw4/reservations';
import { type Applied, loadMemory } from '../memory';
import { deviceOf, readInterfaces } from '../netifd/interfaces';
import { readUci } from '../uci/read';
import { loadService } from '../upnp/daemon';

const PROTOCOLS = ['tcp udp', 'tcp', 'udp'];
const LONGEST_NAME = 32;

function chooseLine(host: Host, name: string): { applied: Applied; line: Line } {
  const [chosen] = loadMemory(host).applied.flatMap((applied) => {
    const line = name === '' || applied.name === name ? loadLine(host, applied.name) : undefined;
    return line?.domain ? [{ applied, line }] : [];
  });
  if (chosen) return chosen;
  throw new MapceError(
    `${name ? `the line ${quote(name)} has no` : 'no line has an'} IPv4 address; run "mapce doctor"`,
  );
}

function checkFree(host: Host, { reservations }: Applied, { name, domain, settings }: Line, port: number): void {
  if (!domain) return;
  const refuse = (cause: string): never => {
    const usable = formatPortRanges(freePorts(domain.ports, settings.reserve, 4));
    throw new MapceError(`port ${port} ${cause}; use one such as ${usable}`);
  };
  if (!hasPort(domain.ports, port)) refuse("is outside this line's port set");
  const holder = reservations.find(({ reserved }) => inRanges(reserved, port));
  if (holder) refuse(`is taken by the ${holder.kind} ${quote(holder.name)}`);
  const upnp = loadService(host);
  if (domain.ports.psidLength > 0 && upnp?.name === name && inRanges(upnp.share, port)) refuse('is set aside for UPnP');
}

function zoneOfHost(host: Host, address: IPv4, outside: string): string {
  const firewall = readUci(host, 'firewall');
  for (const entry of readInterfaces(host) ?? []) {
    const zone = zoneOf(firewall, entry.interface, deviceOf(entry)) ?? entry.data?.zone;
    const holds = addressesOf(entry).some((own) =>
      contains4(prefix4(parseIPv4(own.address), own.mask), prefix4(address, 32)),
    );
    if (holds && zone && zone !== outside) return zone;
  }
  throw new MapceError(`${formatIPv4(address)} is in none of this router's own networks; check the device's address`);
}

function save(host: Host, options: Readonly<Record<string, string>>): string {
  // A commit would apply them too.
  if (run(host, ['uci', 'changes', 'firewall']).trim()) {
    throw new MapceError('the firewall has unsaved changes; run "uci commit firewall" or "uci revert firewall" first');
  }
  try {
    const section = run(host, ['uci', 'add', 'firewall', 'redirect']).trim();
    for (const [key, value] of Object.entries(options))
      run(host, ['uci', 'set', `firewall.${section}.${key}=${value}`]);
    run(host, ['uci', 'commit', 'firewall']);
    return section;
  } finally {
    host.exec(['uci', 'revert', 'firewall']);
  }
}

export function addForward(host: Host, message: Readonly<Record<string, unknown>>): object {
  const text = (key: string): string => `${message[key] ?? ''}`.trim();
  const { applied, line } = chooseLine(host, text('line'));
  if (line.domain && hasCarrierNat(line.domain.relay)) throw new MapceError(`${NO_FORWARDS}; reach the device by IPv6`);
  const port = parseInteger(text('port'), 'the public port', 1, 65535);
  const hostPort = parseInteger(text('host_port') || `${port}`, "the device's port", 1, 65535);
  const address = within("the device's address", () => parseIPv4(tidy(text('host'))));
  const proto = tidy(text('protocol')) || 'tcp udp';
  if (!PROTOCOLS.includes(proto)) throw new MapceError(`${quote(proto)} is not a protocol; use tcp, udp or "tcp udp"`);
  // fw4 makes a rule's comment of the name, and nft refuses the whole ruleset for one of over 128 bytes.
  const name = text('name') || `Port ${port}`;
  if (name.length > LONGEST_NAME || /[^ -~\xa0-\uffff]|["\\]/.test(name)) {
    throw new MapceError(
      `${quote(name)} cannot name a forward; use up to ${LONGEST_NAME} characters, without " and \\`,
    );
  }
  if (!applied.zone) throw new MapceError(`${applied.interface} is in no firewall zone; add it to the zone wan`);
  checkFree(host, applied, line, port);
  const section = save(host, {
    name,
    target: 'DNAT',
    proto,
    src: applied.zone,
    src_dport: `${port}`,
    dest: zoneOfHost(host, address, applied.zone),
    dest_ip: formatIPv4(address),
    dest_port: `${hostPort}`,
  });
  within('the forward is saved, but not in force', () => run(host, ['fw4', 'reload']));
  return { section, port };
}
