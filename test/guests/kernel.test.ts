/** What needs a distribution's kernel: ip6_tunnel, flowtables, VLANs and PPPoE. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { type Subscriber, startRelay, subscriber, until } from '../lab/support/lab';
import { FW4_OFFLOAD, offloadFrom } from './offload';
import { startTunnel } from './relays';
import { carriesCached, carriesTraffic, openLab } from './traffic';
import { exposeWire, moveLanToVlan, startPppoe, startVlan } from './wans';

const [mapE, mapT] = [subscriber('map-e'), subscriber('map-t')];

test('on a kernel with modules', async (t) => {
  const lab = await openLab(t);
  const { ce, lan } = lab;
  const forwarded = () => Number(/counter packets (\d+)/.exec(ce.run('nft list chain inet fw4 forward'))[1]);

  async function passes(line: Subscriber) {
    ce.up(line, '--offload', 'lan0');
    await carriesCached(lab, line);
    ce.up(line);
    await carriesTraffic(lab, line);
  }

  async function mapEPasses(step) {
    step.after(startTunnel(lab, mapE));
    ce.run('ethtool -K wan0 tx on || :');
    await passes(mapE);
  }

  async function mapTPasses(step) {
    const relay = await startRelay(lab, mapT);
    step.after(() => relay.stop());
    await passes(mapT);
  }

  await t.test('MAP-E passes through ip6_tunnel', mapEPasses);

  await t.test('a flowtable that has the map device offloads both ways, and follows a renumbering', async (step) => {
    let stopTunnel = startTunnel(lab, mapE);
    step.after(() => stopTunnel());
    ce.run(['nft', FW4_OFFLOAD]);
    const stream = await lan.probe.startStream({}, 50);
    const read = () => lan.probe.readStream(stream);
    const forwardedOfAnswers = async (count) => {
      const [before, { received }] = [forwarded(), await read()];
      await until(`${count} more answers`, async () => (await read()).received > received + count);
      return forwarded() - before;
    };
    assert.ok((await forwardedOfAnswers(10)) >= 10);
    ce.run(['nft', offloadFrom('map-ce')]);
    assert.equal(await forwardedOfAnswers(10), 0);

    const moved = subscriber('map-e', 19, 7);
    stopTunnel();
    stopTunnel = startTunnel(lab, moved);
    ce.up(moved);
    await until('the new address', async () => (await read()).last.address === moved.ipv4);
    // A change of routes takes a flow out of the flowtable, and the kernel puts it back in its own time.
    await until('the flow to be offloaded again', async () => (await forwardedOfAnswers(1)) === 0);
    assert.equal(await forwardedOfAnswers(10), 0);
    await lan.probe.stopStream(stream);
    await carriesTraffic(lab, moved);
  });
  ce.run('nft delete table inet fw4');

  exposeWire(lab);
  moveLanToVlan(lab);
  const stopVlan = startVlan(lab);
  await t.test('MAP-E passes on a VLAN', mapEPasses);
  await t.test('MAP-T passes on a VLAN', mapTPasses);
  stopVlan();

  await startPppoe(lab);
  await t.test('MAP-E passes over PPPoE', mapEPasses);
  await t.test('MAP-T passes over PPPoE', mapTPasses);
  await t.test('the MTU follows PPPoE', () => assert.equal(ce.status().mtu, 1492 - 20));
});
