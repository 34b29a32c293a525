/** Streams go on, whole and in order, while the cache renews their entries and forgets them. */
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Flow } from '../packets/support/flow';
import { Rig } from '../packets/support/rig';
import { openLine, subscriber } from '../support/lab';
import { CACHED, crossing, other, SIDES, warm } from './support';

describe('streams', { concurrency: true }, () => {
  test('TCP survives a strict firewall, an idle minute, a reload and the end of the cache', async (t) => {
    const line = subscriber('map-t');
    const { ce, lan } = await openLine(t, line, ...CACHED);
    ce.run(
      `nft 'table ip strict { chain forward { type filter hook forward priority 0; ct state invalid counter drop; }; }'`,
    );
    const connection = await lan.probe.openConnection();
    const talks = async () => assert.ok(await lan.probe.talk(connection, 4_000_000));
    for (const end = performance.now() + 1500; performance.now() < end; ) await talks();
    assert.ok(ce.status().offload.share > 0.5);
    assert.match(ce.run('conntrack -L -p tcp 2>&1'), /^tcp +6 7\d{3} ESTABLISHED/m);

    await sleep(60_000);
    await talks();
    for (const flags of [[...CACHED, '--ttl', '60'], [], CACHED]) {
      const talking = talks();
      await sleep(1);
      ce.up(line, ...flags);
      await talking;
      await talks();
    }
    assert.match(ce.run('nft list table ip strict'), /counter packets 0 /);
  });

  test('no packet is lost, doubled or overtaken as an entry is renewed', async () => {
    const rig = new Rig(...CACHED);
    rig.up(subscriber('map-e'));
    const flow = new Flow(rig);
    for (const from of SIDES) {
      const crossings = Array.from({ length: 40 }, (_, id) => crossing(flow, from, { id }));
      const frames = crossings.map((each) => rig.frame(from, each[from]));
      const expected = crossings.map((each) => rig.scapy.build(each[other(from)]));
      const counter = from === 'lan' ? 'tx_packets' : 'rx_packets';
      await warm(rig, flow, [from]);
      const before = rig.counters()[counter];
      let sent = 0;
      for (const end = performance.now() + 2500; performance.now() < end; sent += frames.length)
        assert.deepEqual(rig.play(frames)[other(from)], expected);
      assert.equal(rig.counters()[counter] - before, sent);
    }
  });
});
