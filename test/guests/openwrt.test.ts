/** OpenWrt's userland on OpenWrt's kernel. ONLY=offload,shapers,pppoe picks parts. */
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { Kea } from '../lab/support/kea';
import { type Lab, MODES, until } from '../lab/support/lab';
import { LONG_LEASE } from '../openwrt/support/line';
import type { OpenWrt } from '../openwrt/support/openwrt';
import { assertClassified, assertShaped, configureQosify, REMOVE_SQM, sqmConfig } from '../openwrt/support/shapers';
import { type Home, OFFLOAD_KINDS, openHome } from './openwrt/home';
import { carriesTraffic, SLOW, usesCache } from './traffic';

const DEVICE = 'map-wan6_map';

let home: Home;
let lab: Lab;
let router: OpenWrt;

const part = (name: string, tests: () => void) =>
  describe(name, { skip: process.env.ONLY?.split(',').includes(name) === false && 'not in ONLY' }, tests);

before(async () => {
  home = await openHome();
  ({ lab, router } = home);
  lab.ce.run(`nft 'table ip slow { chain forward { type filter hook forward priority -1; udp sport 9000 counter
    udp dport 9000 counter; }; }'`);
});
after(() => lab.close());

/** Of a stream's next `count` datagrams and their answers, how many the kernel forwards without the flowtable. */
async function forwardedSlowly(stream: number, count: number) {
  const counters = () => [...lab.ce.run('nft list table ip slow').matchAll(/packets (\d+)/g)].map(([, n]) => Number(n));
  const received = async () => (await lab.lan.probe.readStream(stream)).received;
  const [start, goal] = [counters(), (await received()) + count];
  await until(`${count} more answers`, async () => (await received()) > goal);
  return counters().map((packets, index) => packets - start[index]);
}

async function assertOffloads(kind: string) {
  const stream = await lab.lan.probe.startStream({}, 50);
  if (kind === 'cached') {
    // A reload gives fw4 the chance to put the flow into its flowtable.
    router.run('fw4 -q reload');
    await router.settled();
    await until('the flow to be cached', async () => Math.max(...(await forwardedSlowly(stream, 20))) <= 10);
    await usesCache(
      () => router.run('mapce status --json'),
      () => forwardedSlowly(stream, 10),
    );
  } else if (kind !== 'no') {
    await until('the flow to be offloaded', async () => `${await forwardedSlowly(stream, 1)}` === '0,0');
    assert.deepEqual(await forwardedSlowly(stream, 10), [0, 0]);
  } else {
    assert.ok(Math.min(...(await forwardedSlowly(stream, 10))) >= 10);
  }
  await lab.lan.probe.stopStream(stream);
}

test('the installed package has a line, and the doctor finds nothing wrong', async () => {
  await carriesTraffic(lab, home.line);
  assert.match(router.run('mapce doctor'), /^0 failures/m);
});

part('offload', () => {
  for (const mode of MODES) {
    for (const kind of OFFLOAD_KINDS) {
      test(`${mode} passes with ${kind} flow offloading`, async () => {
        await home.lease(mode);
        await home.setOffload(kind);
        const flowtable = router.attempt('nft list flowtable inet fw4 ft').stdout;
        assert.equal(flowtable.includes(DEVICE), kind === 'software' || kind === 'hardware', flowtable);
        assert.equal(flowtable.includes('flags offload'), kind === 'hardware' || kind === 'cached', flowtable);
        await assertOffloads(kind);
        await carriesTraffic(lab, home.line);
      });
    }
  }

  test('a single exchange is not offloaded, and so does not hold its port', async () => {
    assert.ok(await lab.lan.probe.whoami('udp', { localPort: 4321, ...SLOW }));
    const flow = router.run('conntrack -L -p udp --sport 4321 2>/dev/null');
    assert.match(flow, /sport=4321/);
    assert.doesNotMatch(flow, /OFFLOAD/);
  });
});

part('shapers', () => {
  before(async () => {
    await home.lease('map-t');
    await home.setOffload('no');
  });

  /** The shaper has started after mapce. Now mapce starts after it. */
  async function worksInBothOrders(check: () => Promise<void>) {
    await check();
    router.run('service mapce restart');
    await router.hasAddress(home.line.ipv4);
    await check();
    await carriesTraffic(lab, home.line);
  }

  for (const device of ['wan0', DEVICE]) {
    test(`SQM's cake shapes ${device}`, async (t) => {
      router.write('/etc/config/sqm', sqmConfig(device, 'cake', 'piece_of_cake.qos'));
      router.run('service sqm enable; service sqm start 2>&1');
      t.after(() => router.run('service sqm stop 2>&1; service sqm disable; service mapce reload'));
      await worksInBothOrders(() => assertShaped(lab, router, device, 'cake'));
    });
  }

  test('qosify is installed in place of SQM', async () => {
    router.run(REMOVE_SQM);
    router.unpack('qosify');
    router.run('service qosify start');
    await until('the qdisc to change', () => router.run('tc qdisc show dev wan0 ingress').includes('clsact'));
    await router.settled();
  });

  for (const [network, device] of [
    ['wan6', 'wan0'],
    ['wan6_map', DEVICE],
  ]) {
    test(`qosify classifies and shapes ${device}`, async (t) => {
      configureQosify(router, network);
      router.run('service qosify reload');
      t.after(() => router.run('uci set qosify.wan.disabled=1; uci commit; service qosify reload'));
      await worksInBothOrders(async () => {
        await assertClassified(lab, router, device);
        await assertShaped(lab, router, device, 'cake');
      });
    });
  }
});

part('pppoe', () => {
  before(async () => {
    await home.kea.stop();
    lab.isp.run('ip link set ce0 down; ip link set ce0 name wire up');
    const options = lab.write('pppoe-server', 'noauth noip noccp +ipv6 mtu 1492 mru 1492 ifname ce0 ipv6 ::1,::2');
    const server = lab.isp.start(`exec pppoe-server -F -k -I wire -O ${options} -g /usr/lib/pppd/*/pppoe.so`);
    router.configure(`delete network.wan6\nset network.wan=interface\nset network.wan.device=wan0
      set network.wan.proto=pppoe\nset network.wan.ipv6=auto`);
    await until(
      () => `a PPPoE session:\n${server.output}${router.run('logread')}`,
      () => lab.isp.attempt('ip address show ce0 up').stdout.includes('fe80::1'),
      90,
    );
    // Kea would take the address of the peer for its own, and is started only on a device that reports its state.
    lab.isp.run('ip address flush dev ce0; ip address add fe80::1/64 dev ce0; ip link set ce0 state up');
    await home.relayFor('map-t');
    await Kea.start(lab, { line: home.line, times: LONG_LEASE });
    await home.advertiser.advertise('');
    await router.hasAddress(home.line.ipv4, 'wan_6_map');
  });

  for (const kind of OFFLOAD_KINDS) {
    test(`map-t passes over netifd's PPPoE with ${kind} flow offloading`, async () => {
      await home.setOffload(kind);
      assert.equal(router.status().mtu, 1492 - 20);
      await assertOffloads(kind);
      await carriesTraffic(lab, home.line);
    });
  }
});
