/** What BIRD announces for a relay, and switching that on and off. */
import { MapceError } from '../errors';
import type { Host } from '../host/host';
import { formatPrefix4, formatPrefix6, prefix4 } from '../map/address';
import type { Prefix4 } from '../map/types';
import { prefix4At, type SortedRules } from './order';

const PROTOCOLS = ['mapce_relay4', 'mapce_relay6'] as const;

/** The fewest prefixes that cover the rules' addresses and no others. */
export function aggregate({ rules, order4 }: SortedRules): Prefix4[] {
  const joined: Prefix4[] = [];
  let previous: number | undefined;
  for (const index of order4) {
    let next = prefix4At(rules, index);
    if (next.address === previous) continue;
    previous = next.address;
    for (let last = joined.at(-1); last?.length === next.length; last = joined.at(-1)) {
      if (prefix4(next.address, next.length - 1).address !== last.address) break;
      next = { address: last.address, length: last.length - 1 };
      joined.pop();
    }
    joined.push(next);
  }
  return joined;
}

/** They start disabled, so that nothing is announced before a check has passed. */
export function birdProtocols(sorted: SortedRules): string {
  const protocol = (name: string, channel: string, prefixes: Iterable<string>): string =>
    `protocol static ${name} {\n  disabled;\n  ${channel};\n${[...prefixes].map((prefix) => `  route ${prefix} blackhole;\n`).join('')}}\n`;
  return (
    protocol(PROTOCOLS[0], 'ipv4', aggregate(sorted).map(formatPrefix4)) +
    protocol(PROTOCOLS[1], 'ipv6', new Set(sorted.rules.domains.map(({ relay }) => formatPrefix6(relay))))
  );
}

export function setAnnounced(host: Host, socket: string | undefined, announced: boolean): void {
  for (const protocol of PROTOCOLS) {
    const verb = announced ? 'enable' : 'disable';
    const { status, stdout, stderr } = host.exec(['birdc', ...(socket ? ['-s', socket] : []), verb, protocol]);
    if (status === 127) throw new MapceError('birdc is not installed; install bird2');
    if (status !== 0) throw new MapceError(`BIRD does not answer (${stderr.trim()}); start it, or give --socket`);
    if (!stdout.includes(`${verb}d`))
      throw new MapceError(
        `BIRD has no protocol ${protocol}; include the output of "mapce relay bird" in its configuration`,
      );
  }
}
