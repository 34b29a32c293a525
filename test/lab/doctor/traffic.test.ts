/** Faults that show in the traffic. The tests mostly wait, so they run side by side. */
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { doctor, PADDED, strictLab, withTool } from '../support/doctor';
import { BR, DMR, ECHO_PORT, Lab, openLine, pings, SECOND_SERVER, SERVER, subscriber, until } from '../support/lab';
import type { Machine } from '../support/machine';
import { MISHAPS } from './mishaps';

const burst = (from: Machine, host = SERVER, flags = '') => from.attempt(`ping -c3 -i0.01 -W0.2 ${flags} ${host}`);

/** Datagrams for a port outside the set. */
const knock = (from: Machine, count: number) =>
  from.run(['socat', '-b1', '-u', '-', 'UDP4-SENDTO:192.0.2.18:80'], 'x'.repeat(count));

describe('the doctor', { concurrency: true }, () => {
  test('tells a dead line from a repaired one, an idle one, and one that died', async (t) => {
    const line = subscriber('map-e');
    const lab = await openLine(t, line);
    const cut = () => lab.isp.run('ip route add blackhole 192.0.2.18 metric 0 table 7; ip rule add table 7');
    // On a slow machine, too, the flows outlast the test.
    lab.ce.run('sysctl -qw net.netfilter.nf_conntrack_icmp_timeout=600');
    cut();
    burst(lab.lan);
    (await doctor(lab.ce)).blames(
      'traffic',
      'fail',
      /3 packets left, and none has returned.* -> run "mapce doctor --probe/,
    );
    lab.isp.run('ip route flush table 7');
    await until('an answer', () => pings(lab.lan));
    (await doctor(lab.ce)).isClean().says('traffic', 'pass', /idle now/);
    // Or its Host Unreachable would come in at some moment, and show that the line works.
    lab.isp.run('ip route add blackhole 203.0.113.99');
    burst(lab.lan, '203.0.113.99');
    knock(lab.server, 20);
    (await doctor(lab.ce))
      .says('traffic', 'warn', /may be the other end's doing/)
      .says('drops', 'warn', /20 wrong_port/);
    cut();
    burst(lab.lan);
    (await doctor(lab.ce)).says('traffic', 'fail', /worked earlier, but the newest 2 flows got no answer/);
  });

  for (const [mode, relay] of [
    ['map-t', DMR],
    ['map-e', BR],
  ] as const) {
    test(`${mode}: takes the errors of a network that has lost the relay for no traffic, and names the relay`, async (t) => {
      const line = subscriber(mode);
      const lab = await openLine(t, line);
      const pinger = lab.lan.start(['ping', '-i0.1', SERVER]);
      await pinger.prints(/bytes from/);
      MISHAPS['the relay is gone, with ICMPv6 errors'](lab, line);
      await pinger.prints(/Unreachable/);
      (await doctor(lab.ce)).blames('traffic', 'fail', new RegExp(`cannot reach the relay ${relay} -> `));
      await pinger.stop();
      (await doctor(lab.ce)).blames('traffic', 'warn', /idle now, and for \d+ packets the relay has been unreachable/);
    });
  }

  test('takes retransmissions for no answers, when only the way out is dead', async (t) => {
    const line = subscriber('map-t');
    const lab = await openLine(t, line);
    // Where the kernel allows it, the server goes on retransmitting once a second.
    lab.server.run('sysctl -qw net.ipv4.tcp_retries2=255; sysctl -qew net.ipv4.tcp_rto_max_ms=1000');
    const chatter = lab.server.start([
      'socat',
      '-d',
      '-d',
      'TCP4-LISTEN:81',
      'SYSTEM:while echo more; do sleep 0.1; done',
    ]);
    await chatter.prints(/listening/);
    await lab.lan.start(['socat', '-u', `TCP4:${SERVER}:81`, '-']).prints(/more/);
    const ask = (wait: number) =>
      Promise.all([lab.lan.probe.whoami('tcp', { wait }), lab.lan.probe.whoami('udp', { wait })]);
    await ask(5000);

    // Conntrack's times have to tell the flows apart.
    await sleep(1000);
    MISHAPS['the relay hangs'](lab, line);
    await ask(1500);
    (await doctor(lab.ce)).blames('traffic', 'fail', /worked earlier, but the newest 2 flows got no answer/);
  });

  test('sees flows whose packets never reach the programs', async (t) => {
    const { ce, lan } = new Lab(t);
    ce.up(subscriber('map-t'));
    ce.run('tc qdisc add dev map-ce root pfifo limit 0');
    const pingers = [1, 2, 3].map(() => lan.start(['ping', '-i0.2', '-w120', SERVER]));
    await until('the flows', () => ce.status().pool.flows === 3);
    (await doctor(ce)).blames('traffic', 'fail', /3 flows began, but no packet has left through map-ce/);
    await Promise.all(pingers.map((each) => each.stop()));
  });

  test("blames the router's own resolver for the ports that it holds, not the host with most flows", async (t) => {
    const lab = await openLine(t, subscriber('map-e'));
    await lab.server.probe.serveWhoami(853);
    for (const host of [SERVER, SECOND_SERVER]) await lab.lan.probe.holdConnections(110, { host });
    await lab.lan.probe.holdConnections(5, { port: 853 });
    await lab.ce.probe.holdConnections(200, { port: 853 });
    (await doctor(lab.ce)).says(
      'pool',
      'warn',
      /toward tcp 203.0.113.2:853 -> look at the router's own resolver, which has 200 flows/,
    );
  });

  test('sees a wrong offset in which flows get an answer', async (t) => {
    const lab = await strictLab(t, PADDED);
    await lab.server.probe.serveWhoami();
    lab.ce.up(PADDED);
    await lab.lan.probe.flows(150, { wait: 300 });
    (await doctor(lab.ce)).blames('traffic', 'fail', /only \d+ of 150 flows.*not 6 -> .*--offset 0$/);
    lab.ce.up(PADDED, '--offset', '0');
    await lab.lan.probe.startStream();
    (await doctor(lab.ce)).isClean().says('traffic', 'pass', /packets return/);
  });

  test('names the relay that refuses us, and the path that is too narrow', async (t) => {
    const lab = new Lab(t);
    const line = subscriber('map-t');
    lab.route(line.prefix);
    lab.isp.run(`ip route add ${DMR} dev srv0 mtu lock 1300; nft 'table ip6 relay { chain refuse {
      type filter hook forward priority 0; ip6 daddr ${DMR} reject with icmpv6 policy-fail; }; }'`);
    lab.ce.up(line);
    burst(lab.lan, SECOND_SERVER, '-s 1400');
    const pinger = lab.lan.start(['ping', '-i0.1', '-w60', SERVER]);
    await until('a refusal', () => lab.ce.status().counters.drops.relay_rejected > 0);
    (await doctor(lab.ce))
      .says('traffic', 'fail', /refuses our address or port/)
      .says('mtu', 'warn', /refused \d packets? as too big/)
      .says('drops', 'fail', /relay_rejected.*--probe/);
    await pinger.stop();
  });

  test('on OpenWrt, suspects the offset that odhcp6c loses, and names the options', async (t) => {
    const lab = new Lab(t);
    const { ce, lan } = lab;
    ce.up(PADDED);
    const applied = [{ name: 'ce', interface: 'wan6_map', uplink: 'wan6', automatic: true, reservations: [] }];
    const remember = (MAPT: string, errors: string[] = []) =>
      ce.run(
        'cd $MAPCE_RUN_DIR; sed -i s/static/dhcpv6/ ce.line.json; mkdir -p openwrt; cat >openwrt/memory.json',
        JSON.stringify({ applied, errors, events: { wan6: { at: 0, variables: { MAPT } } } }),
      );
    const netifd = (handler: string) => withTool(lab, 'ubus', { script: `echo '{ "${handler}": {} }'` });
    burst(lan);
    remember(`${PADDED.rule},`, ['option mtu: "large" is no number']);
    const verdict = await doctor(ce, [], netifd('map'));
    verdict.says(
      'traffic',
      'fail',
      /odhcp6c reported no PSID offset.* -> in \/etc\/config\/mapce, set the option offset to 0/,
    );
    verdict.says('config', 'fail', /option mtu/);
    remember(`${PADDED.rule},offset=6,`);
    (await doctor(ce, [], netifd('dhcp')))
      .says('traffic', 'fail', /usual cause/)
      .says('config', 'fail', /network restart/);
  });

  test('sees the pool run out, and ESP being refused', async (t) => {
    const lab = await openLine(t, subscriber('map-e'));
    await lab.lan.probe.startStream({ host: SECOND_SERVER });
    // The echo server keeps its side open. Conntrack takes a repeated FIN for the end, and may then free the port.
    await lab.lan.probe.holdConnections(200, { port: ECHO_PORT });
    knock(lab.server, 3);
    (await doctor(lab.ce)).blames(
      'pool',
      'warn',
      /200 of 252 ports are in use toward tcp 203.0.113.2:7 -> look at 192.168.1.2/,
    );
    await lab.lan.probe.holdConnections(46, { port: ECHO_PORT });
    lab.lan.attempt(['socat', '-u', '-', `IP4-SENDTO:${SERVER}:50`], 'not really ESP');
    const verdict = await doctor(lab.ce);
    verdict
      .says('pool', 'fail', /exhausted/)
      .says('drops', 'warn', /1 no_ports.*VPN use UDP/)
      .says('traffic', 'pass');
  });
});
