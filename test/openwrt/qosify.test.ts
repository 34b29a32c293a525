/** qosify's filters and marks. Its cake queues need OpenWrt's kernel, and are in test/guests/openwrt.test.ts. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { subscriber, until } from '../lab/support/lab';
import { assertCarries, carriesAgain } from './support/checks';
import { openLine } from './support/line';
import type { OpenWrt } from './support/openwrt';
import { assertClassified, assertShaped, configureQosify, ifbOf, REMOVE_SQM, sqmConfig } from './support/shapers';

const line = subscriber('map-t');
const hookOf = (router: OpenWrt) => /^qdisc (\w+)/.exec(router.run('tc qdisc show dev wan0 ingress'))?.[1];

async function stopQosify(router: OpenWrt) {
  router.run('service qosify stop');
  await until('qosify to end', () => router.attempt('pidof qosify').status !== 0);
}

for (const [network, device] of [
  ['wan6', 'wan0'],
  ['wan6_map', 'map-wan6_map'],
]) {
  test(`qosify on ${network} classifies both ways, whichever starts first`, async (t) => {
    const { lab, router } = await openLine(t, line, {}, (router) => {
      router.run(REMOVE_SQM);
      router.unpack('qosify');
    });
    assert.equal(hookOf(router), 'clsact');
    configureQosify(router, network);
    router.run('service qosify reload');
    await assertClassified(lab, router, device);
    await assertCarries(lab, line);

    router.run('service mapce restart');
    await carriesAgain(lab, line);
    await router.settled();
    await assertClassified(lab, router, device);

    await stopQosify(router);
    await assertCarries(lab, line);
    assert.equal(router.status().state, 'up');
    router.run('service mapce stop');
    await router.settled();
    assert.equal(hookOf(router), undefined);
  });
}

test('a qosify that is installed later, and starts on the ingress qdisc, is put right', async (t) => {
  const { lab, router } = await openLine(t, line);
  assert.equal(hookOf(router), 'ingress');
  router.unpack('qosify');
  configureQosify(router, 'wan6');
  router.run('service qosify start');
  await until('the qdisc to change', () => hookOf(router) === 'clsact');
  await router.settled();
  await assertClassified(lab, router, 'wan0');
  await assertCarries(lab, line);
});

test('where both are installed, either shaper can start after mapce', async (t) => {
  const { lab, router } = await openLine(t, line, {}, (router) => router.unpack('qosify'));
  assert.equal(hookOf(router), undefined);
  assert.equal(router.status().state, 'up');
  await assertCarries(lab, line);

  router.write('/etc/config/sqm', sqmConfig('wan0', 'pfifo', 'simplest.qos'));
  router.run('service sqm start 2>&1');
  await router.renew();
  await assertShaped(lab, router, 'wan0', 'htb');
  router.run('service sqm stop 2>&1');
  await router.renew();
  assert.equal(ifbOf(router, 'wan0'), undefined);

  configureQosify(router, 'wan6');
  router.run('service qosify reload');
  await assertClassified(lab, router, 'wan0');
  await router.renew();
  await assertClassified(lab, router, 'wan0');
  await assertCarries(lab, line);
});
