/** Conntrack's IPv4 flows. */
import type { Host } from '../host/host';
import { outputLines } from './lines';
import { toolFailure } from './tools';

export interface Flow {
  readonly protocol: string;
  readonly source: string;
  readonly destination: string;
  /** Undefined for ICMP and for protocols without ports. */
  readonly sourcePort?: number;
  readonly destinationPort?: number;
  /** The source as NAT left it, with its port or ICMP identifier. */
  readonly natAddress: string;
  readonly natPort?: number;
  readonly replied: boolean;
  readonly assured: boolean;
  /** TCP's. */
  readonly state?: string;
  /** In seconds. An offloaded flow has none. */
  readonly expiresIn?: number;
}

const HEAD = '^(\\w+) +\\d+(?: (\\d+))?(?: ([A-Z_\\d]+))?';
const TUPLE = ' src=(\\S+) dst=(\\S+)(?: sport=(\\d+) dport=(\\d+)| type=\\d+ code=\\d+ id=(\\d+))?';

/** One at a time, because a busy router has tens of thousands. `filter` holds more of conntrack's filter options. */
export function* listFlows(host: Host, natAddress?: string, filter: readonly string[] = []): Generator<Flow> {
  const argv = ['conntrack', '-L', '-f', 'ipv4', ...(natAddress ? ['--reply-dst', natAddress] : []), ...filter];
  const pattern = new RegExp(`${HEAD}.*?${TUPLE}(.*?)${TUPLE}(.*)`);
  const number = (text: string | undefined): number | undefined => (text === undefined ? undefined : Number(text));
  for (const line of outputLines(host, argv)) {
    const match = pattern.exec(line);
    if (!match) continue;
    const [, protocol = '', seconds, state, source = '', destination = '', sourcePort, port, , between = ''] = match;
    const [nat = '', , natPort, natId, rest = ''] = match.slice(11);
    yield {
      protocol,
      source,
      destination,
      sourcePort: number(sourcePort),
      destinationPort: number(port),
      natAddress: nat,
      natPort: number(natPort ?? natId),
      replied: !between.includes('UNREPLIED'),
      assured: rest.includes('ASSURED'),
      state,
      expiresIn: number(seconds),
    };
  }
}

/** Each selector is a list of conntrack's filter options. That none matches any more is no failure. */
export function deleteFlows(host: Host, selectors: Iterable<readonly string[]>): void {
  for (const selector of selectors) {
    const argv = ['conntrack', '-D', '-f', 'ipv4', ...selector];
    const { status, stderr } = host.exec(argv);
    if (status !== 0 && !/0 flow entries|doesn't exist/.test(stderr)) throw toolFailure(argv, status, stderr);
  }
}
