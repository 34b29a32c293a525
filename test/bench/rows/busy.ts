/** The memory that the commands take on a router with block lists and many flows. */
import assert from 'node:assert/strict';
import { formatIPv4 } from '../../../src/map/address';
import { LAN_HOST, type Lab, startRelay, subscriber } from '../../lab/support/lab';
import type { Figure, Result } from '../figure';
import { measuredMapce, peakIn } from '../peak';

const ENTRIES = 100_000;
const FLOWS = 30_000;
const TARGET_MB = 12;

const line = subscriber('map-e');
const listed = (at: number) => formatIPv4(0x0b000000 + 2 * at);
const lines = (count: number, each: (at: number) => string) =>
  `${Array.from({ length: count }, (_, at) => each(at)).join('\n')}\n`;

/** One at a time. The last lies where the relay and the peers are. */
const ROUTES = {
  main: (at: number) => `route add blackhole ${listed(at)}`,
  'table 7': (at: number) => `route add ${listed(at)} dev map-ce table 7`,
  IPv6: (at: number) =>
    `route add 2001:db8:${(0x80 + (at >> 16)).toString(16)}:${(at & 0xffff).toString(16)}::/64 via fe80::1 dev wan0`,
};

/** Each has a destination of its own, as those of a file sharer do. */
function addFlows(lab: Lab) {
  const flow = (at: number) => {
    const [remote, port] = [listed(at), 1024 + (at % 250)];
    const reply = `-r ${remote} -q 192.0.0.2 --reply-port-src 6881 --reply-port-dst ${port}`;
    return `-I -p udp -t 3600 -u SEEN_REPLY -s ${LAN_HOST} -d ${remote} --sport ${2000 + at} --dport 6881 ${reply}`;
  };
  lab.ce.run(['conntrack', '--load-file', lab.write('flows', lines(FLOWS, flow))]);
}

function addFirewall(lab: Lab) {
  const rules = `table inet firewall {
    set blocked { type ipv4_addr; flags interval; elements = { ${lines(ENTRIES, (at) => `${listed(at)},`)} } }
    chain through { type filter hook forward priority filter; ip daddr @blocked drop; }
    chain in { type nat hook prerouting priority dstnat; ip saddr != @blocked tcp dport 2256 dnat ip to ${LAN_HOST}; }
    chain out { type nat hook postrouting priority srcnat; oifname map-ce masquerade; }
  }\n`;
  lab.ce.run(['nft', '-f', lab.write('firewall', rules)]);
}

export async function busy(open: () => Lab): Promise<Result> {
  const lab = open();
  const { ce } = lab;
  await Promise.all([lab.serve(), startRelay(lab, line)]);
  const meshed = { ...line, rule: `${line.rule},fmr` };
  ce.up(meshed, '--reserve', '2256');
  addFlows(lab);
  addFirewall(lab);

  const peaks = { up: [], status: [], doctor: [] };
  const tools = { up: 0, status: 0, doctor: 0 };
  for (const [round, route] of Object.values(ROUTES).entries()) {
    ce.run(['ip', '-batch', '-'], lines(ENTRIES, route));
    // A new reservation makes it look through the flows.
    const up = `up --wan wan0 --prefix ${line.prefix} --rule ${meshed.rule} --reserve 2256,${3280 + 1024 * round}`;
    const runs = [
      ['up', up, /is up/],
      ['status', 'status', /state: up[\s\S]* by \d{5} flows/],
      ['doctor', 'doctor --json', /"id":"forwards","[^}]*"pass"/],
    ] as const;
    for (const [name, words, expected] of runs) {
      const { stdout, stderr } = ce.attempt(`/usr/bin/time -f 'largest %M' ${measuredMapce(lab)} ${words}`);
      assert.match(stdout, expected);
      peaks[name].push(peakIn(stdout) / 1e6);
      tools[name] = Math.max(tools[name], (Number(/largest (\d+)/.exec(stderr)[1]) * 1024) / 1e6);
    }
    ce.run(
      ['ip', '-batch', '-'],
      lines(ENTRIES, (at) => route(at).replace('add', 'delete')),
    );
  }
  const figures = Object.entries(peaks).map(([name, each]): Figure => {
    const byPlace = Object.keys(ROUTES).map((place, at) => `${place} ${each[at].toFixed(1)}`);
    return {
      name: `Peak memory of \`${name}\` on a busy router, tools included`,
      value: Math.max(tools[name], ...each),
      unit: 'MB',
      atMost: TARGET_MB,
      basis: `QuickJS alone, by where the routes are: ${byPlace.join(', ')}`,
    };
  });
  return { figures };
}
