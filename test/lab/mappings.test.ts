/**
 * The kernel's half of UPnP, which needs no OpenWrt tree and so runs in CI and in the guests. The test plays miniupnpd:
 * it writes the rules, and has the router answer from miniupnpd's ports. test/openwrt/upnp.test.ts has the real one.
 */
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { keepNatTable, listNatTable } from '../../src/openwrt/fw4/nat-table';
import { LAN_HOST, type Lab, openLine, ROUTER, SERVER, subscriber, until } from './support/lab';
import { ignoresRewrite } from './support/rewrites';

const line = subscriber('map-t');
const SHARE = { device: 'map-ce', address: line.ipv4, alias: '192.0.0.3', ports: [[64720, 64723]], httpPort: 5000 };
const WAIT = 60_000;
/** `make test` also runs this file in the guest, whose kernel makes the probes. */
const skip = ignoresRewrite('ip protocol set 17');
let lab: Lab;

before(async () => {
  lab = await openLine(undefined, line, '--reserve', '64720-64723');
  // As on OpenWrt. A TCP probe that was made of a datagram has no right checksum.
  lab.ce.run(`sysctl -qw net.netfilter.nf_conntrack_checksum=0
    nft 'table ip daemon { chain mappings { type nat hook prerouting priority dstnat; }; }'`);
  await Promise.all([
    lab.ce.probe.serveEcho(5351, ROUTER),
    lab.ce.probe.serveWhoami(5000),
    lab.lan.probe.serveWhoami(),
  ]);
});
after(() => lab.close());

/** Returns whether it wrote the table. */
function pass(mappings = [], refuses = /$./) {
  let wrote = false;
  const exec = (argv, input = '') => {
    if (refuses.test(input)) return { status: 1, stdout: '', stderr: 'No such file or directory' };
    wrote ||= input !== '';
    return lab.ce.attempt(argv, input);
  };
  keepNatTable({ exec }, { ownersRules: [], upnp: { share: SHARE, mappings } }, listNatTable({ exec }));
  return wrote;
}

/** Each is a protocol, a public port and the host's port. */
function grant(...mappings: [string, number, number][]) {
  const rules = mappings.map(
    ([protocol, port, own]) =>
      `add rule ip daemon mappings iif map-ce ${protocol} dport ${port} dnat to ${LAN_HOST}:${own}`,
  );
  lab.ce.run(['nft', '-f', '-'], ['flush chain ip daemon mappings', ...rules].join('\n'));
}

const httpAnswer = () => lab.lan.probe.whoami('tcp', { host: ROUTER, port: 5000, wait: WAIT });
const natPmpAnswer = () => lab.lan.run(`head -c 16 /dev/zero | socat -u - UDP:${ROUTER}:5351`);
const publicPort = async (protocol, localPort) =>
  (await lab.lan.probe.whoami(protocol, { localPort, wait: WAIT })).port;

async function learns(...entries: string[]) {
  const known = () =>
    lab.ce.run('nft --numeric list map ip mapce_fw4 public_ports').match(/\b(6|17) \. \d+ : \d+/g) ?? [];
  await until(
    () => `${entries}, not ${known()}`,
    () => `${known().sort()}` === `${entries.sort()}`,
  );
}

test('either kind of answer teaches the kernel the mappings of both protocols, and no probe gets anywhere', {
  skip,
}, async () => {
  assert.deepEqual([pass(), pass()], [true, false]);
  grant(['udp', 64720, 3074], ['tcp', 64720, 3075]);
  await httpAnswer();
  await learns('6 . 3075 : 64720', '17 . 3074 : 64720');
  grant(['udp', 64721, 3074], ['tcp', 64723, 3076]);
  natPmpAnswer();
  await learns('6 . 3076 : 64723', '17 . 3074 : 64721');
  const { tx_packets, rx_packets, drops } = lab.ce.status().counters;
  assert.deepEqual([tx_packets, rx_packets, Math.max(...Object.values<number>(drops))], [0, 0, 0]);
  assert.doesNotMatch(lab.ce.run('conntrack -L 2>&1'), /6472\d/);
  assert.deepEqual([await publicPort('udp', 3074), await publicPort('tcp', 3076)], [64721, 64723]);
});

test('a pass leaves a table that has learnt right, and forgets a mapping that has expired unseen', {
  skip,
}, async () => {
  const udp = { protocol: 'udp', port: 64721, host: LAN_HOST, hostPort: 3074 };
  assert.equal(pass([udp, { protocol: 'tcp', port: 64723, host: LAN_HOST, hostPort: 3076 }]), false);
  assert.equal(pass([udp]), true);
  await learns('17 . 3074 : 64721');
});

test('a kernel without dup learns from the first packet that comes in', async () => {
  lab.ce.run('nft add table ip mapce_fw4; nft delete table ip mapce_fw4');
  assert.deepEqual([pass([], /dup to/), pass([], /dup to/)], [true, false]);
  grant(['udp', 64722, 9000]);
  assert.equal((await lab.server.probe.whoami('udp', { host: line.ipv4, port: 64722, wait: WAIT }))?.address, SERVER);
  await learns('17 . 9000 : 64722');
});
