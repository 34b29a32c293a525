/** The lab's part of `make check`. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { openLine, pings, subscriber } from './support/lab';

test('a MAP-T line comes up, carries TCP, UDP and a ping from its port set, and goes down', async (t) => {
  const line = subscriber('map-t');
  const { ce, lan } = await openLine(t, line);
  for (const protocol of ['tcp', 'udp'] as const) {
    const seen = await lan.probe.whoami(protocol);
    assert.equal(seen?.address, line.ipv4);
    assert.ok(line.owns(seen.port));
  }
  assert.ok(pings(lan));
  const parts = () => ce.run('ip -br link; nft list tables').match(/^map-ce|^table \w+ mapce-/gm);
  assert.equal(parts()?.length, 2);
  ce.mapce('down');
  assert.equal(parts(), null);
});
