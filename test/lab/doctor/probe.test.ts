/** `doctor --probe` against relays that enforce the port set and the identifier. The tests mostly wait, side by side. */
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { DRAFT, doctor, PADDED, startDoctor, strictLab, withTool } from '../support/doctor';
import {
  Lab,
  ON_NODE,
  ON_QUICKJS,
  pings,
  type Router,
  requireTools,
  SECOND_SERVER,
  SERVER,
  subscriber,
  until,
} from '../support/lab';

requireTools('qjs busybox');
const PROBE = ['--probe', SERVER];
const programs = (ce: Router) => ce.run('tc filter show dev wan0 ingress').match(/mapce0-in_fast-\w+/)[0];

/** All that a trial changes. */
const configuration = (ce: Router) =>
  programs(ce) +
  ce.run('cat $MAPCE_RUN_DIR/ce.line.json; nft -s list ruleset; ip route; ip -6 route; ip neighbour show proxy');

describe('the probe', { concurrency: true }, () => {
  test("finds the offset that odhcp6c lost, with BusyBox's ping under QuickJS", async (t) => {
    const lab = await strictLab(t, PADDED);
    const { ce } = lab;
    const busybox = withTool(lab, 'ping', { link: ce.run('command -v busybox').trim() });
    ce.up(PADDED);
    // On a slow machine, too, the unanswered pings are still known afterwards.
    ce.run('sysctl -qw net.netfilter.nf_conntrack_icmp_timeout=600');
    const before = configuration(ce);
    (await doctor(ce, PROBE, busybox)).blames(
      'probe',
      'fail',
      /does with offset 0 with the standard identifier -> .*with --offset 0$/,
    );
    assert.equal(configuration(ce), before);
    (await doctor(ce)).says('traffic', 'fail');
    ce.up(PADDED, '--offset', '0');
    (await doctor(ce, PROBE, busybox)).isClean().says('probe', 'pass').says('traffic', 'pass');
  });

  test('finds the draft identifier and its offset', async (t) => {
    const { ce, lan } = await strictLab(t, DRAFT);
    ce.up(DRAFT);
    const before = configuration(ce);
    (await doctor(ce, PROBE)).blames(
      'probe',
      'fail',
      /offset 4 with the legacy identifier -> .*--offset 4 and with --legacy$/,
    );
    assert.equal(configuration(ce), before);
    ce.up(DRAFT, '--offset', '4', '--legacy');
    assert.ok(pings(lan));
  });

  test('finds an encapsulation limit that the relay drops, and large packets that vanish', async (t) => {
    const line = subscriber('lw4o6');
    const { ce, isp } = await strictLab(t, line);
    isp.run(
      'nft add rule inet strict arrivals exthdr dst exists drop; nft add rule inet strict arrivals ip length gt 1400 drop',
    );
    ce.up(line, '--encap-limit', '4');
    (await doctor(ce, PROBE)).says('probe', 'fail', /does with no encapsulation limit -> .*without --encap-limit$/);
    ce.up(line);
    (await doctor(ce, PROBE)).says('probe', 'warn', /not one of the full MTU of 1460/);
  });

  test('leaves a working line alone when the address does not answer', async (t) => {
    const line = subscriber('map-t');
    const lab = await strictLab(t, line);
    await lab.server.probe.serveWhoami(9000, SECOND_SERVER);
    lab.ce.up(line);
    await lab.lan.probe.flows(5, { host: SECOND_SERVER });
    const stream = await lab.lan.probe.startStream({ host: SECOND_SERVER }, 20);
    (await doctor(lab.ce, ['--probe', '203.0.113.99'])).says('probe', 'warn', /other hosts do/);
    assert.equal((await lab.lan.probe.stopStream(stream)).lost, 0);
  });

  describe('on a line without a relay', { concurrency: false }, () => {
    const lab = new Lab({ after });
    const { ce } = lab;
    ce.command = ON_QUICKJS;

    test('says what it tried when nothing works, and tries only what differs', async () => {
      const silent = withTool(lab, 'ping', { script: 'exit 1' });
      ce.up(subscriber('map-e'));
      const before = configuration(ce);
      const { message } = (await doctor(ce, PROBE, silent)).blames('probe', 'fail', /nor with/).checks.at(-1);
      const tried = [...message.matchAll(/offset (\d) with the (\w+)/g)].map(
        ([, offset, identifier]) => `${offset} ${identifier}`,
      );
      assert.deepEqual(tried.sort(), ['0 legacy', '0 standard', '4 legacy', '4 standard', '6 legacy']);
      assert.equal(configuration(ce), before);

      for (const address of ['example.com', '127.0.0.1', '192.0.2.18', '2001:db8::1']) {
        assert.match(ce.tryMapce('doctor', '--probe', address).stderr, /^mapce: --probe: /);
      }
      ce.run('nft flush ruleset');
      (await doctor(ce, PROBE)).blames('ruleset', 'fail', /missing/).says('probe', 'skip');
    });

    /** In the first trial, ping sends the signal: to the doctor and, as Ctrl-C does, to itself. */
    function interrupt(signal: string) {
      const script = `tc filter show dev wan0 ingress | grep -q ${programs(ce)} || kill -${signal} $PPID $$; exit 1`;
      return startDoctor(ce, PROBE, withTool(lab, 'ping', { script }));
    }

    test('restores the configuration after Ctrl-C and SIGTERM, under either runtime', async () => {
      ce.up(subscriber('map-t'));
      const before = configuration(ce);
      for (ce.command of [ON_NODE, ON_QUICKJS]) {
        for (const signal of ['INT', 'TERM']) {
          const job = interrupt(signal);
          assert.equal(await job.exited, 1);
          assert.match(job.output, /^mapce: the probe was interrupted/);
          assert.equal(configuration(ce), before);
        }
      }
    });

    test("leaves the user's own line stored when it is killed", async () => {
      ce.up(subscriber('map-t'));
      const before = configuration(ce);
      assert.equal(await interrupt('KILL').exited, 'SIGKILL');
      const { state, psid_offset } = ce.status();
      assert.deepEqual([state, psid_offset], ['degraded', 6]);
      ce.up(subscriber('map-t'));
      assert.equal(configuration(ce), before);
    });

    test('makes other commands wait for their turn', async () => {
      ce.up(subscriber('map-t'));
      const [began, go] = [`${lab.directory}/began`, `${lab.directory}/go`];
      const probe = startDoctor(
        ce,
        PROBE,
        withTool(lab, 'ping', { script: `touch ${began}; until [ -e ${go} ]; do sleep 0.1; done` }),
      );
      await until('the first ping', () => ce.attempt(['test', '-e', began]).status === 0);
      const down = ce.start([...ce.command, 'down']);
      (await doctor(ce)).says('state', 'skip', /another mapce/);
      assert.ok(down.running);
      lab.write('go', '');
      assert.deepEqual([await probe.exited, await down.exited], [0, 0]);
    });
  });
});
