/** From Kea's lease to LAN traffic, and through all that can happen to a lease. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Kea } from './support/kea';
import { MODES, pings, subscriber, until } from './support/lab';
import { isUp, leaseLine, logs, renumber } from './support/leased-line';

const kernelState = (ce) =>
  ce.run('ip -brief link; ip route; ip -6 route; ip -6 neighbour show proxy; nft list ruleset');

/** Device indexes, program identifiers and rule handles, which all change when their object is made anew. */
/** Without the entries that traffic leaves in the meters. */
const identities = (ce) =>
  ce.run('bpftool net show; nft -a list ruleset').replace(/\s*elements = \{[^}]* expires [^}]*\}/g, '');

for (const mode of MODES) {
  test(`${mode}: a lease carries traffic, renews without loss, renumbers under a flow, and is released`, async (t) => {
    const [line, next] = [subscriber(mode), subscriber(mode, 19, 53)];
    const home = await leaseLine(t, { line });
    const { lab, kea, client } = home;
    const { lan, ce } = lab;
    assert.equal((await lan.probe.whoami('tcp')).address, line.ipv4);
    assert.match(ce.run('ip -6 route'), new RegExp(`unreachable ${line.prefix}`));

    const before = [client.output, identities(ce)];
    const steady = await lan.probe.startStream();
    await kea.renewals(2);
    const { lost, sources } = await lan.probe.stopStream(steady);
    assert.deepEqual([lost, sources.length, client.output, identities(ce)], [0, 1, ...before]);

    const moving = await lan.probe.startStream();
    await renumber(home, { line: next });
    await until('the flow to move', async () => (await lan.probe.readStream(moving)).last.address === next.ipv4);
    await lan.probe.stopStream(moving);
    assert.ok(!kernelState(ce).includes(line.prefix));
    for (const { address, port } of lab.sources()) assert.ok((address === next.ipv4 ? next : line).owns(port));

    assert.equal(await client.stop(), 0);
    await until(
      'Kea to free the prefix',
      () => kea.log.includes(`prefix ${next.prefix} for iaid`) && /RELEASE_PD /.test(kea.log),
    );
    assert.doesNotMatch(kernelState(ce), /map|unreachable|2001:db8|default/);
  });
}

test('the line outlives NoBinding and a change of server, without loss', async (t) => {
  const line = subscriber('map-t');
  const { lab, kea, client } = await leaseLine(t, { line, times: [1, 2, 60], forgetful: true });
  const stream = await lab.lan.probe.startStream();
  await until('a Request after NoBinding', () => kea.received('REQUEST') > 1);

  await kea.stop();
  const successor = await Kea.start(lab, { line });
  await client.prints(new RegExp(`from server ${successor.duid}`));
  assert.deepEqual([successor.received('SOLICIT'), successor.received('REBIND') > 0], [0, true]);
  assert.equal((await lab.lan.probe.stopStream(stream)).lost, 0);
});

test('option 111 picks the mechanism; a bad rule changes nothing; withdrawal and expiry end IPv4', async (t) => {
  const line = subscriber('map-t');
  const { lab, kea, client } = await leaseLine(t, { line, modes: [...MODES], priority: [95, 94] });
  const hasIPv4 = () => lab.ce.run('ip route').includes('default');

  await logs(client, /keeping the last working rule: .*30/, () => kea.offer({ line, eaLength: 30 }));
  assert.ok(pings(lab.lan));

  await logs(client, /no IPv4: there is no MAP-E, MAP-T or lw4o6 option/, () => kea.offer({ line, modes: [] }));
  assert.ok(!hasIPv4());
  assert.match(lab.ce.run('ip -6 route'), /unreachable/);

  await logs(client, /no IPv4: the lease of 2001:db8:12:3400::\/56 has ended/, () => kea.offer({}));
  assert.doesNotMatch(lab.ce.run('ip -6 route'), /unreachable/);

  await logs(client, isUp(line), () => kea.offer({ line, times: [1, 2, 3] }));
  assert.ok(pings(lab.lan));
  await logs(client, /has ended/, () => kea.stop());
  assert.ok(!hasIPv4());
  assert.equal(lab.ce.status().problem.code, 'no-lease');
});
