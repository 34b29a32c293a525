/** How long a flow keeps its port. */

export interface Timeout {
  readonly name: string;
  readonly protocol: 'tcp' | 'udp';
  readonly policy: string;
}

/**
 * Per destination, a quarter of the pool gets the full timeout at once, and `renewed` of the pool more within each
 * timeout. Of the flows beyond that, `brief` of the pool get a few seconds, and the rest one. DNS comes at five times
 * the rate of anything else, so it has to leave more of the pool to the last kind.
 */
const UDP = [
  { name: 'udp-flows', match: 'udp dport != 53', seconds: 300, renewed: 1 / 4, brief: 1 / 3 },
  { name: 'dns-queries', match: 'udp dport 53', seconds: 10, renewed: 1 / 16, brief: 1 / 6 },
];
const FULL_SHARE = 1 / 4;
const BRIEF_BURST_SHARE = 1 / 8;
export const BRIEF_SECONDS = 4;

/** The kernel gives a UDP flow `unreplied` until it has been answered and has lasted two seconds. */
const udpTimeout = (name: string, first: number, full: number): Timeout => ({
  name,
  protocol: 'udp',
  policy: `unreplied: ${first}, replied: ${full}`,
});

export const ESTABLISHED_SECONDS = 7440;
const TCP = `established: ${ESTABLISHED_SECONDS}, syn_sent: 240, syn_recv: 240, fin_wait: 240, close_wait: 240, last_ack: 240`;
/** Conntrack sees only samples of a cached stream, so to it some data always seems unacknowledged. */
const SAMPLED_TCP = `${TCP}, unack: ${ESTABLISHED_SECONDS}, retrans: ${ESTABLISHED_SECONDS}`;

/** RFC 4787 REQ-5 and RFC 5382 REQ-5. DNS may be shorter, and must be: one resolver would drain the pool. */
export function timeoutsFor(hasCache: boolean): (Timeout & { readonly match: string })[] {
  // nftables does not change a policy that exists, so each has a name of its own.
  const [name, policy] = hasCache ? ['tcp-sampled', SAMPLED_TCP] : ['tcp-flows', TCP];
  return [
    ...UDP.map(({ name, match, seconds }) => ({ ...udpTimeout(name, seconds, seconds), match })),
    { name, protocol: 'tcp', match: 'meta l4proto tcp', policy },
  ];
}

export const CROWD_TIMEOUTS: readonly Timeout[] = UDP.flatMap(({ name, seconds }) => [
  udpTimeout(`${name}-brief`, BRIEF_SECONDS, seconds),
  udpTimeout(`${name}-instant`, 1, seconds),
]);

/** Each remembers this many destinations. Any further ones count as calm, so a scan shortens nobody's timeouts. */
export const METERS = { 'full-timeouts': 16384, 'brief-timeouts': 1024 };

/**
 * Shortens the first timeout of UDP flows to a crowded destination, so that one-shot exchanges cannot drain a pool of
 * `size` ports. Rates stand in for `ct count`, which would cost OpenWrt two more kernel modules.
 */
export function crowdRules(size: number): { detect: string[]; shorten: string[] } {
  const share = (part: number): number => Math.max(1, Math.floor(size * part));
  const exceeds = (meter: keyof typeof METERS, burst: number, part: number, seconds: number): string => {
    const limit = `limit rate over ${share((part * 3600) / seconds)}/hour burst ${share(burst)} packets`;
    return `update @${meter} { ip daddr . udp dport timeout ${seconds}s ${limit} }`;
  };
  return {
    detect: UDP.map(
      ({ match, seconds, renewed }) => `${match} ${exceeds('full-timeouts', FULL_SHARE, renewed, seconds)}`,
    ),
    shorten: UDP.flatMap(({ name, match, brief }) => [
      `${match} ${exceeds('brief-timeouts', BRIEF_BURST_SHARE, brief, BRIEF_SECONDS)} ct timeout set "${name}-instant" return`,
      `${match} ct timeout set "${name}-brief"`,
    ]),
  };
}
