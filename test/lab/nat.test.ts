import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parsePrefix6 } from '../../src/map/address';
import { expectedFlowRules } from '../../src/openwrt/fw4/includes';
import { parseRuleText } from '../../src/provision/rule-text';
import { selectDomain } from '../../src/provision/select';
import { assertFrom, assertOnlyFrom, drops } from './support/checks';
import {
  openLine,
  pings,
  SECOND_LAN_HOST,
  SECOND_SERVER,
  SERVER,
  startRelay,
  subscriber,
  until,
  wholeAddress,
} from './support/lab';

const line = subscriber('map-e');

test('NAT behaves as the RFCs ask', async (t) => {
  const lab = await openLine(t, line);
  const { lan, ce, server } = lab;

  await t.test('the mapping is endpoint-independent', async () => {
    for (const protocol of ['udp', 'tcp'] as const) {
      const first = await lan.probe.whoami(protocol, { localPort: 40000 });
      assertFrom(line, first);
      assert.deepEqual(await lan.probe.whoami(protocol, { localPort: 40000, host: SECOND_SERVER }), first);
    }
  });

  await t.test('two hosts with one port get two', async () => {
    const first = await lan.probe.whoami('udp', { localPort: 1100 });
    const second = await lan.probe.whoami('udp', { localPort: 1100, localAddress: SECOND_LAN_HOST });
    assertFrom(line, second);
    assert.notEqual(second.port, first.port);
  });

  await t.test("flows have the RFCs' timeouts", async () => {
    const timeout = (filter: string) => Number(ce.run(`conntrack -L ${filter}`).split(/\s+/)[2] ?? 0);
    const isAbout = (seconds: number, filter: string) => timeout(filter) > seconds - 9 && timeout(filter) <= seconds;
    server.run(`nft 'table ip deaf { chain in { type filter hook input priority 1; th dport { 81, 53 } drop; }; }'`);

    await lan.probe.whoami('udp', { port: 81, wait: 1 });
    await until('five minutes for UDP', () => isAbout(300, '-p udp --dport 81'), 5);
    await lan.probe.whoami('udp', { port: 53, wait: 1 });
    await until('a short time for DNS', () => isAbout(10, '-p udp --dport 53'), 5);
    lan.start(['socat', '-u', `TCP:${SERVER}:81`, '-']);
    await until('four minutes for a connection that opens', () => isAbout(240, '-p tcp --dport 81'), 5);
    lan.start(['socat', '-u', `TCP:${SERVER}:7`, '-']);
    await until('124 minutes for an established one', () => isAbout(7440, '-p tcp --dport 7'), 5);
    assert.ok(pings(lan));
    assert.ok(isAbout(60, '-p icmp'));
  });

  await t.test('a packet that no flow waits for is dropped in silence, and reaches no socket', async () => {
    await ce.probe.serveWhoami(1024);
    for (const protocol of ['udp', 'tcp'] as const) {
      const started = performance.now();
      assert.equal(await server.probe.whoami(protocol, { host: line.ipv4, port: 1232, wait: 300 }), undefined);
      assert.ok(performance.now() - started >= 290, 'no refusal came');
    }
    assert.deepEqual(drops(ce.status()), { unsolicited: 2 });
  });

  await t.test('when the pool runs out, running flows go on, and status says so', async () => {
    const stream = await lan.probe.startStream();
    assert.equal(ce.status().pool.exhausted, false);
    assert.ok((await lan.probe.flows(300, { wait: 300 })).length < 252);

    assert.match(ce.mapce('status'), /the pool is exhausted toward udp 203\.0\.113\.2:9000/);
    assertFrom(line, await lan.probe.whoami('udp', { host: SECOND_SERVER }));
    assertFrom(line, await lan.probe.whoami('tcp'));
    const { lost, sources } = await lan.probe.stopStream(stream);
    assert.deepEqual([lost, sources.length], [0, 1]);
    assertOnlyFrom(lab, line);
  });
});

test('passive FTP works, and active FTP with the conntrack helper on a whole address', async (t) => {
  const lab = await openLine(t, line);
  const { lan, ce, server } = lab;
  lab.write('file', 'content');
  await server.start(['/usr/bin/python3', '-m', 'pyftpdlib', '-p', '21', '-d', lab.directory]).prints(/passive ports/);
  const fetch = (flags = '') => lan.run(`curl -sSm 10 ${flags} ftp://${SERVER}/file`);
  assert.equal(fetch(), 'content');

  const { domain } = selectDomain(parseRuleText([line.rule]), [parsePrefix6(line.prefix)], { legacy: false });
  ce.run(`nft 'table ip helpers { ct helper ftp { type "ftp" protocol tcp; }
    chain in { type filter hook prerouting priority 0; tcp dport 21 ct helper set "ftp"; }
    chain through { type filter hook forward priority 0; ${expectedFlowRules({ name: 'ce', domain })}; }; }'`);
  assert.equal(fetch(), 'content');
  assertOnlyFrom(lab, line);
  ce.run('nft flush chain ip helpers through');

  await lab.relay.stop();
  await startRelay(lab, wholeAddress('map-e'));
  ce.up(wholeAddress('map-e'));
  assert.equal(fetch('--ftp-port -'), 'content');
});
