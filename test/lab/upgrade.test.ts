import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertCarries, assertFrom, snapshot } from './support/checks';
import { LAN_HOST, Lab, ON_NODE, SERVER, startRelay, subscriber, until, wholeAddress } from './support/lab';
import { buildRelease, historyHasRelease, RELEASE } from './support/release';

const skip = !historyHasRelease() && `SKIPPED: this copy lacks the history that holds the release, ${RELEASE}`;

test('a line that the last release brought up', { skip }, async (t) => {
  const released = [process.execPath, buildRelease(new Lab(t).directory)];

  for (const line of [subscriber('map-t'), subscriber('map-e'), wholeAddress('map-e')]) {
    await t.test(`on ${line.prefix} over ${line.mode} is upgraded while it runs`, async (t) => {
      const lab = new Lab(t);
      const { lan, ce, server } = lab;
      await Promise.all([lab.serve(), startRelay(lab, line), lan.probe.serveWhoami()]);
      ce.run(`nft 'table ip forwards { chain in { type nat hook prerouting priority dstnat
        iifname map-ce tcp dport 2256 dnat to ${LAN_HOST}:9000; }; }'`);
      const configuration = () => snapshot(ce).replace(/ # handle \d+/g, '');
      const untouched = configuration();
      const flags = ['--reserve', '2256', '--metric', '5', '--mtu', '1400'];
      ce.command = released;
      ce.up(line, ...flags);

      const stream = await lan.probe.startStream();
      const silent = await lan.probe.whoami('udp', { localPort: 20000 });
      const session = lan.start(['socat', '-', `TCP:${SERVER}:7`]);
      session.child.stdin.write('before\n');
      await session.prints(/before/);
      const { ipv4, pool } = ce.status();

      ce.command = ON_NODE;
      const opened = ce.status();
      assert.deepEqual(
        [opened.ipv4, opened.metric, opened.mtu, opened.pool?.reserved],
        [ipv4, 5, 1400, pool?.reserved],
      );
      assert.notEqual(opened.state, 'down');
      ce.up(line, ...flags);
      assert.match(ce.up(line, ...flags), /is unchanged/);

      assert.equal(ce.status().state, 'up');
      session.child.stdin.write('after\n');
      await session.prints(/after/);
      const { received } = await lan.probe.readStream(stream);
      await until('the flow to go on', async () => (await lan.probe.readStream(stream)).received > received);
      const { lost, sources } = await lan.probe.stopStream(stream);
      assert.deepEqual([lost, sources.length], [0, 1]);
      assert.deepEqual(await lan.probe.whoami('udp', { localPort: 20000 }), silent);
      await assertCarries(lan, line);
      assert.equal((await server.probe.whoami('tcp', { host: line.ipv4, port: 2256 }))?.address, SERVER);
      assertFrom(line, await lan.probe.whoami('tcp', { host: line.ipv4, port: 2256 }));

      ce.mapce('down');
      assert.equal(configuration(), untouched);
    });
  }
});
