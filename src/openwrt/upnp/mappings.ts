/** miniupnpd's mappings: its rules in fw4's table, with what its lease file adds. */
import type { Host } from '../../host/host';
import type { UpnpConfig } from './config';

export interface Mapping {
  readonly protocol: 'tcp' | 'udp';
  readonly port: number;
  readonly host: string;
  readonly hostPort: number;
}

export interface Lease extends Pick<Mapping, 'protocol' | 'port'> {
  /** As the client gave it. */
  readonly description: string;
  /** In seconds. A permanent mapping has none. */
  readonly expiresIn?: number | undefined;
}

export const REDIRECT_CHAIN = 'upnp_prerouting';

const PROTOCOLS = new Map<string | number, Mapping['protocol']>([
  [6, 'tcp'],
  ['tcp', 'tcp'],
  [17, 'udp'],
  ['udp', 'udp'],
]);

/** miniupnpd's rules name the protocol in a way that nft prints as a raw field. */
export function parseMappings(rules: readonly string[], device: string): Mapping[] {
  const rule = /iif "(\S+)" .*?(?:@nh,72,8|protocol) (\w+) .*?dport (\d+) dnat (?:ip )?to ([\d.]+):(\d+)/g;
  return [...rules.join('\n').matchAll(rule)]
    .flatMap(([, input, word = '', port, host = '', hostPort]): Mapping[] => {
      const protocol = PROTOCOLS.get(Number(word) || word);
      return protocol && input === device ? [{ protocol, port: Number(port), host, hostPort: Number(hostPort) }] : [];
    })
    .sort((a, b) => a.port - b.port || (a.protocol < b.protocol ? -1 : 1));
}

/** Those that have not expired at `now`, in seconds since 1970. */
export function parseLeases(text: string, now: number): Lease[] {
  return [...text.matchAll(/^(TCP|UDP):(\d+):[\d.]+:\d+:(\d+):(.*)$/gm)]
    .map(
      ([, protocol, port, end, description = '']): Lease => ({
        protocol: protocol === 'TCP' ? 'tcp' : 'udp',
        port: Number(port),
        description,
        expiresIn: Number(end) === 0 ? undefined : Number(end) - now,
      }),
    )
    .filter(({ expiresIn = 1 }) => expiresIn > 0);
}

export function readLeases(host: Host, { leaseFile }: UpnpConfig): Lease[] {
  return parseLeases((leaseFile && host.readText(leaseFile)) || '', Math.floor(Date.now() / 1000));
}
