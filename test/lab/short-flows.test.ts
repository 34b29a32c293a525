import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertOnlyFrom } from './support/checks';
import { openLine, SERVER, subscriber, until } from './support/lab';

const line = subscriber('map-t');

// The rates are upper bounds: a slow machine sends more slowly, which only makes room.
for (const [port, rate, timeout] of [
  [53, 100, 10],
  [443, 20, 300],
]) {
  test(`more one-shot exchanges with port ${port} than there are ports are answered`, async (t) => {
    const lab = await openLine(t, line);
    const { lan, ce, server } = lab;
    await server.probe.serveWhoami(port, SERVER);
    const secondsLeft = (filter: string) => Number(ce.run(`conntrack -L -p udp ${filter}`).split(/\s+/)[2]);
    const silent = { port, localPort: 20000 };
    const before = await lan.probe.whoami('udp', silent);
    const started = performance.now();

    const seconds = port === 53 ? 7 : 16;
    const burst = lan.probe.exchanges(rate, seconds, { port, wait: 5000 });
    await until('a crowd', () => ce.run(`conntrack -L -p udp --dport ${port}`).split('\n').length > 80);
    const stream = await lan.probe.startStream({ port, localPort: 20001 }, 100);
    const answered = await burst;
    assert.ok(answered >= 0.99 * rate * seconds, `${answered} of ${rate * seconds} were answered`);

    const { sources, lost } = await lan.probe.stopStream(stream);
    assert.deepEqual([sources.length, lost], [1, 0]);
    assert.ok(secondsLeft('--status ASSURED --sport 20001') > timeout - 6, 'the flow that lasted has its full timeout');
    if (port !== 53) {
      const [left, elapsed] = [secondsLeft('--sport 20000'), (performance.now() - started) / 1000];
      assert.ok(left > timeout - elapsed - 6, 'so has the silent one from before');
      assert.deepEqual(await lan.probe.whoami('udp', silent), before);
    }
    assertOnlyFrom(lab, line);
  });
}
