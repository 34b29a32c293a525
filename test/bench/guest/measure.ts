/** Runs in the guest: the instructions that each contender spends on a small UDP packet or a TCP segment, up and down. */
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { release } from 'node:os';
import { Lab, ON_QUICKJS, SERVER } from '../../lab/support/lab';
import { measureBulk } from './bulk';
import { BULK_CONTENDERS, CONTENDERS } from './contenders';
import { printProfile, underPerf } from './profile';
import { addFeed, addSink, capture, feed, mirror, type Side } from './tester';

const PACKETS = 10_000;
const ROUNDS = 3;
/** Makes the smallest Ethernet frame. */
const PAYLOAD = 'x'.repeat(18);

const { ONLY, PROFILE } = process.env;

function cost(lab: Lab, from: Side, frame: Buffer, arrivals: () => number, label: string) {
  const rounds = Array.from({ length: ROUNDS }, () => {
    arrivals();
    const instructions = feed(lab, from, frame, PACKETS);
    const arrived = arrivals();
    assert.ok(arrived > PACKETS * 0.99 && arrived <= PACKETS, `${label}: ${arrived} of ${PACKETS} packets arrived`);
    return instructions / arrived;
  });
  const best = Math.round(Math.min(...rounds));
  if (PROFILE) {
    feed(lab, from, frame, PACKETS * 3, underPerf);
    printProfile(label, best);
  }
  return best;
}

/** Sends one real datagram, and returns it as it was seen on each side. */
async function openFlow(lab: Lab, sides: Side[]) {
  const captures = await Promise.all(sides.map((side) => capture(lab, side)));
  lab.lan.run(`printf ${PAYLOAD} | socat -u - UDP4-SENDTO:${SERVER}:9000`);
  return Promise.all(captures.map((frame) => frame()));
}

async function inLab<T>(action: (lab: Lab, lan: Side, wan: Side) => Promise<T>) {
  const lab = new Lab();
  lab.ce.command = ON_QUICKJS;
  lab.isp.run('ip link delete srv0');
  const [lan, wan] = [
    { machine: lab.lan, device: 'eth0' },
    { machine: lab.isp, device: 'ce0' },
  ];
  [lan, wan].forEach(addFeed);
  return action(lab, lan, wan).finally(() => lab.close());
}

/** What feeding and counting cost with no router between them. */
const measureTester = () =>
  inLab(async (lab, lan) => {
    const [frame] = await openFlow(lab, [lan]);
    return cost(lab, lan, frame, addSink({ machine: lab.ce, device: 'lan0' }, frame), 'tester');
  });

const measure = (name: string, tester: number) =>
  inLab(async (lab, lan, wan) => {
    CONTENDERS[name](lab);
    // As on OpenWrt; a real driver would have checked the sum.
    lab.ce.run('sysctl -qw net.netfilter.nf_conntrack_checksum=0');
    const [sent, forwarded] = await openFlow(lab, [lan, wan]);
    const [atLan, atWan] = [addSink(lan, sent), addSink(wan, forwarded)];
    // Down comes first, so that conntrack has seen an answer.
    const down = cost(lab, wan, mirror(forwarded), atLan, `${name} down`) - tester;
    const up = cost(lab, lan, sent, atWan, `${name} up`) - tester;
    return { up, down };
  });

async function bulk(name: string) {
  const [setUp, path] = BULK_CONTENDERS[name];
  const lab = new Lab();
  lab.ce.command = ON_QUICKJS;
  // The defaults of OpenWrt's kernel and of its settings.
  lab.ce.run('ethtool -K lan0 rx-gro-list on; ethtool -K wan0 rx-gro-list on');
  setUp(lab);
  lab.ce.run('sysctl -qw net.netfilter.nf_conntrack_checksum=0');
  return measureBulk(lab, path).finally(() => lab.close());
}

async function main() {
  const tester = await measureTester();
  const routers = {};
  console.log(`Instructions per packet, without the tester's ${tester}:`);
  const names = Object.keys({ ...CONTENDERS, ...BULK_CONTENDERS });
  for (const name of ONLY?.split(',') ?? names) {
    assert.ok(names.includes(name), `${name} is not one of ${names.join(', ')}`);
    routers[name] = await (name in CONTENDERS ? measure(name, tester) : bulk(name));
    console.log(`${name.padEnd(20)} ${JSON.stringify(routers[name]).replace(/["{}]/g, '').replace(/[:,]/g, ' ')}`);
  }
  writeFileSync('guest.json', `${JSON.stringify({ kernel: release(), tester, routers }, undefined, 2)}\n`);
}

main();
