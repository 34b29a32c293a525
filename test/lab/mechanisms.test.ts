/** DS-Lite, 464XLAT and a fixed address, each by its rule text. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertCarries, drops } from './support/checks';
import { BR, ISP, LAN_HOST, Lab, ON_NODE, ON_QUICKJS, pings, SERVER, subscriber, until } from './support/lab';
import { AFTR, clat, dsLite, fixed, Resolver, startFarEnd, V6PLUS, WEB, WebServer } from './support/provider';

async function open(t, line, ...flags: string[]) {
  const lab = new Lab(t);
  lab.ce.command = ON_QUICKJS;
  [lab.relay] = await Promise.all([startFarEnd(lab, line), lab.serve()]);
  if (line.rule) lab.ce.up(line, ...flags);
  return lab;
}

const checksOf = (ce) => JSON.parse(ce.tryMapce('doctor', '--json').stdout).checks;
const faultsOf = (ce) => checksOf(ce).filter(({ status }) => status === 'fail' || status === 'warn');
const MASQUERADE = 'table ip fw { chain c { type nat hook postrouting priority 100; oifname map-ce masquerade; }; }';

for (const [line, mtu] of [
  [dsLite(), 1460],
  [clat(), 1480],
  [fixed(), 1460],
] as const) {
  test(`${line.mode} carries TCP, UDP, ping, fragments and ICMP errors`, async (t) => {
    const { lan, ce } = await open(t, line);
    await assertCarries(lan, line);
    await assertCarries(ce, line);
    assert.ok(await lan.probe.echo('tcp', 1_000_000));
    assert.ok(await lan.probe.echo('udp', 9001));
    const status = ce.status();
    assert.deepEqual(
      [status.state, status.mtu, status.ipv6, drops(status), faultsOf(ce)],
      ['up', mtu, line.ipv6, {}, []],
    );
    const saysSo = [ce.mapce('status'), ce.mapce('doctor')].map((text) => /port forwards cannot work/.test(text));
    assert.deepEqual(saysSo, [line.mode !== 'ipip6', line.mode !== 'ipip6']);
    assert.match(ce.up(line), /is unchanged/);
    assert.match(lan.attempt(`echo | socat -t5 - UDP4:${SERVER}:1`).stderr, /refused/);
    assert.match(lan.attempt(['ping', '-c1', '-W3', '-Mdo', '-s1472', SERVER]).stdout, new RegExp(`mtu = ${mtu}`));
  });
}

for (const line of [dsLite(), clat(), fixed()]) {
  test(`${line.mode} has the flow cache`, async (t) => {
    const { lan, ce } = await open(t, line, '--offload', 'lan0');
    ce.run(['nft', 'table ip count { chain c { type filter hook forward priority 0; counter; }; }']);
    const stream = await lan.probe.startStream();
    await until('200 answers', async () => (await lan.probe.readStream(stream)).received > 200);
    const { lost, received, last } = await lan.probe.stopStream(stream);
    const [, forwarded] = /packets (\d+)/.exec(ce.run('nft list table ip count'));
    assert.deepEqual([lost, last.address], [0, line.ipv4]);
    assert.ok(Number(forwarded) < received / 2, `${forwarded} packets took the ordinary path`);
    assert.ok(await lan.probe.echo('tcp', 1_000_000));
  });
}

test('DS-Lite does no NAT, not even under a masquerade, and its flows follow a change to MAP', async (t) => {
  const lab = await open(t, dsLite(), '--forward', `tcp:80:${LAN_HOST}`);
  const { lan, ce, isp } = lab;
  ce.run(['nft', MASQUERADE]);
  const stream = await lan.probe.startStream();
  assert.match(isp.run('conntrack -L -p udp'), new RegExp(`src=${LAN_HOST} dst=${SERVER}`));
  assert.deepEqual([ce.status().nat, faultsOf(ce).map(({ id }) => id)], [false, ['forwards']]);

  const next = subscriber('map-e');
  await lab.relay.stop();
  await startFarEnd(lab, next);
  ce.up(next);
  await until('the flow to move', async () => (await lan.probe.readStream(stream)).last.address === next.ipv4);
  await lan.probe.stopStream(stream);
});

test('DS-Lite takes packets only from its AFTR, and a dead one is named', async (t) => {
  const lab = await open(t, dsLite());
  lab.ce.up(dsLite(undefined, '2001:db8:ffff::2'));
  lab.isp.run('ip route add unreachable 2001:db8:ffff::2');
  lab.isp.attempt(['ping', '-c1', '-W1', LAN_HOST]);
  assert.ok(!pings(lab.lan));
  assert.equal(drops(lab.ce.status()).unknown_source, 1);
  assert.match(faultsOf(lab.ce)[0].message, /cannot reach the relay 2001:db8:ffff::2/);
});

test("DS-Lite beside a shared address does not take that one's inner address", async (t) => {
  const lab = await open(t, subscriber('map-t', 19, 7), '--name', 'first', '--metric', '9');
  await startFarEnd(lab, dsLite());
  assert.match(lab.ce.up(dsLite()), /192\.0\.0\.4 over dslite/);
  await assertCarries(lab.ce, dsLite());
});

test('464XLAT works with every length of prefix', async (t) => {
  const lab = await open(t, clat());
  for (const length of [32, 40, 48, 56, 64]) {
    const line = clat(undefined, `3fff:64::/${length}`);
    await lab.relay.stop();
    lab.relay = await startFarEnd(lab, line);
    lab.ce.up(line);
    await assertCarries(lab.lan, line);
  }
});

test("a fixed tunnel takes forwards, and shares its IPv6 address with the router's own traffic", async (t) => {
  const line = fixed();
  const { lan, ce, server } = await open(t, line);
  ce.run(`ip address add ${line.ipv6}/128 dev wan0 nodad`);
  ce.up(line, '--forward', `udp:53:${LAN_HOST}:9000`);
  await lan.probe.serveWhoami();
  assert.equal((await server.probe.whoami('udp', { host: line.ipv4, port: 53 }))?.address, SERVER);
  assert.ok(await lan.probe.echo('udp', 9001));
  assert.ok(pings(ce, ISP));
});

test('up looks a name up, and calls the update URL', async (t) => {
  const lab = await open(t, { ...dsLite(), rule: undefined });
  const [, web] = await Promise.all([new Resolver(lab).serve([`${AFTR}. AAAA ${BR}`]), new WebServer(lab).serve()]);
  lab.ce.command = ['env', `MAPCE_UPDATE_URL=http://${WEB}/update?pass=Secret`, ...ON_NODE];
  const up = (name: string) => lab.ce.up({ ...dsLite(), rule: `type=dslite,aftr=${name}` }, '--dns', ISP);
  assert.throws(() => up('typo.example'), /typo.example has no IPv6 address; check the name/);
  assert.match(up(AFTR), /was told of 2001:db8:12:3400::\/56/);
  assert.match(web.requests.join(), /^2001:db8:12:3400:\S+ http:\S+pass=Secret$/);
  await assertCarries(lab.lan, dsLite());
});

test('v6plus needs only its prefix, unless the line has IPv4 already', async (t) => {
  const { lan, ce } = await open(t, V6PLUS);
  const up = () => ce.mapce('up', '--wan', 'wan0', '--prefix', V6PLUS.prefix);
  ce.run('ip address add 192.168.0.2/24 dev wan0; ip route add default via 192.168.0.1');
  assert.throws(up, /has IPv4 by wan0 already/);
  ce.run('ip route delete default');
  up();
  await assertCarries(lan, V6PLUS);
});
