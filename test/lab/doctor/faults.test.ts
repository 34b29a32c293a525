/** Faults that need no traffic, one after the other on one router. */
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, beforeEach, test } from 'node:test';
import { doctor, withTool } from '../support/doctor';
import { Kea } from '../support/kea';
import { DMR, Lab, ON_NODE, ON_QUICKJS, requireTools, subscriber, until } from '../support/lab';

requireTools('qjs busybox');
const line = subscriber('map-t');
const lab = new Lab({ after });
const { ce } = lab;
ce.command = ON_QUICKJS;
const PEER = 'mapce.0peer';
const BUSYBOX = { link: ce.run('command -v busybox').trim() };
const upAfter = (setup: string) =>
  ce.attempt(`${setup}; ${ce.command.join(' ')} up --wan wan0 --prefix ${line.prefix} --rule ${line.rule}`);

/** Shows the doctor alone another content of a file. */
const pretend = (path: string, content: string) =>
  `mount --bind ${lab.write(path.replaceAll('/', '_'), content)} ${path}`;

beforeEach(() => ce.up(line));

test('a sound line passes, and the doctor changes and sends nothing', async () => {
  const state = `ip -j address; ip -j route show table all; nft -a list ruleset; tc filter show dev wan0 ingress
    cat $MAPCE_RUN_DIR/*.json; ls -R --full-time $MAPCE_RUN_DIR`;
  const before = ce.run(state);
  const verdict = (await doctor(ce)).isClean().says('traffic', 'skip', /idle/);
  assert.deepEqual(verdict.having('skip'), ['traffic']);
  assert.equal(ce.run(state), before);
  assert.equal(ce.status().counters.tx_packets, 0);
});

test('a failed parent explains its children, and the tree leaves them out', async () => {
  ce.run('ip link delete map-ce');
  const verdict = (await doctor(ce)).blames('device', 'fail', /map-ce does not exist -> run "mapce up" again/);
  verdict.says('ruleset', 'skip', /device failed/).says('pool', 'skip', /device failed/);
  assert.deepEqual(
    verdict.checks.filter(({ id }) => id === 'pool').map(({ parent, domain }) => [parent, domain]),
    [['ruleset', 'ce']],
  );
  const { stdout } = ce.tryMapce('doctor');
  assert.match(stdout, /^FAIL +Device: the device map-ce does not exist\n +-> run "mapce up"/m);
  assert.doesNotMatch(stdout, /Ruleset/);
});

test('tools: one is missing, or is BusyBox', async () => {
  (await doctor(ce, [], withTool(lab, 'bpftool', { script: 'exit 127' }))).blames(
    'tools',
    'fail',
    /bpftool is not installed -> install bpftool/,
  );
  (await doctor(ce, [], withTool(lab, 'ip', BUSYBOX))).blames('tools', 'fail', /BusyBox.*ip-tiny/);
});

test('kernel: too old, without eBPF, without a module, or without netlink for conntrack', async () => {
  const old = pretend('/proc/sys/kernel/osrelease', '5.15.0\n');
  // The programs' settings depend on the release.
  ce.asIfOn('5.15.0', () => ce.up(line));
  (await doctor(ce, [], old)).blames('kernel', 'warn', /5.15.0 is older than 6.6/);
  ce.up(line);
  (await doctor(ce, [], pretend('/proc/filesystems', 'nodev\tproc\n'))).blames('kernel', 'fail', /without eBPF/);
  const deaf = withTool(lab, 'conntrack', {
    script: '[ "$1" = --version ] || { echo "Operation failed" >&2; exit 1; }',
  });
  (await doctor(ce, [], deaf)).blames('kernel', 'fail', /kmod-nf-conntrack-netlink/);

  ce.mapce('down');
  (await doctor(ce, [], old)).says('kernel', 'fail', /older/);
  ce.run(`mkdir -p ${lab.directory}/lib/modules/5.15.0; cd ${lab.directory}/lib/modules/5.15.0
    echo kernel/drivers/net/veth.ko >modules.builtin; echo kernel/net/sched/sch_ingress.ko.xz: >modules.dep; touch nft_nat.ko`);
  const modules = `mount -t overlay overlay -o lowerdir=${lab.directory}/lib:/lib /lib; mount -t tmpfs tmpfs /sys/module`;
  (await doctor(ce, [], `${old}; ${modules}`)).says('kernel', 'fail', /lacks cls_bpf -> .*kmod-sched-bpf/);
});

test('state: no line, or a damaged one', async () => {
  writeFileSync(join(ce.env.MAPCE_RUN_DIR, 'ce.line.json'), '{"version":');
  (await doctor(ce)).blames('state', 'fail', /ce.line.json is damaged/);
  ce.mapce('down');
  (await doctor(ce)).blames('state', 'fail', /no line is configured -> run "mapce run/);
});

test('lease, options, rule: no lease, then no options, then a rule that cannot work', async (t) => {
  ce.mapce('down');
  const client = ce.start([...ON_NODE, 'run', '--wan', 'wan0']);
  t.after(() => client.stop());
  await client.prints(/no lease yet/);
  (await doctor(ce)).blames('lease', 'fail', /no lease yet.* -> .*546/).says('rule', 'skip');
  const kea = await Kea.start(lab, { line, modes: [] });
  await client.prints(/no MAP-E/, 60);
  (await doctor(ce)).blames('options', 'fail', /94, 95 or 96/).says('lease', 'pass', /2001:db8:12:3400::\/56 ends in/);
  await kea.offer({ line, eaLength: 20 });
  await client.prints(/cannot work/);
  (await doctor(ce)).blames('rule', 'fail', /offset 6 and PSID length 12 make 18 bits.* -> check these numbers/);
});

test('lease: overdue, or ended with no client to notice', async () => {
  const path = join(ce.env.MAPCE_RUN_DIR, 'ce.line.json');
  const stored = JSON.parse(readFileSync(path, 'utf8'));
  const now = Number.parseFloat(readFileSync('/proc/uptime', 'utf8'));
  const lease = (times: object) =>
    writeFileSync(path, JSON.stringify({ ...stored, lease: { prefix: stored.domain.prefix, ...times } }));
  lease({ renewAt: now - 100, expiresAt: now + 4000 });
  (await doctor(ce)).blames('lease', 'warn', /due for renewal 1 min .* ago, and ends in 1 h/);
  lease({ expiresAt: now - 1 });
  (await doctor(ce)).blames('lease', 'fail', /ended .* ago/);
});

test('options: the padded rule is read right, and named', async () => {
  const padded = '005f002900590018000c17c61200002c20010db800a00000005d000400000000005b00094020010db8ffff0001';
  ce.mapce('up', '--wan', 'wan0', '--prefix', '2001:db8:a5:9a00::/56', '--dhcp', padded);
  (await doctor(ce)).blames('options', 'warn', /pads an IPv6 prefix/).says('rule', 'pass', /PSID 2, offset 0/);
});

test('subnet: bits beyond the EA bits', async () => {
  ce.up({ ...line, prefix: '2001:db8:12:3410::/60' });
  (await doctor(ce)).blames('subnet', 'fail', /after bit 56.*sends to 2001:db8:12:3400::\/60/);
  ce.up({ ...line, prefix: '2001:db8:12:3400::/60' });
  (await doctor(ce)).isClean();
});

test('forwards: outside the set, or not reserved', async (t) => {
  t.after(() => ce.run('nft delete table inet firewall'));
  ce.run(`nft 'table inet firewall {
    set games { type inet_service; flags interval; elements = { 2256-2257 }; }
    map services { type inet_service : ipv4_addr; elements = { 3280 : 192.168.1.3 }; }
    chain from_wan {
      tcp dport 1232 dnat ip to 192.168.1.2:22 comment "ssh"
      udp dport @games dnat ip to 192.168.1.2
      dnat ip to tcp dport map @services
    }
    chain prerouting {
      type nat hook prerouting priority dstnat
      iifname { "map-*", "eth9" } jump from_wan
      iifname "lan0" udp dport 53 redirect
      ip daddr 192.168.1.0/24 tcp dport 81 dnat ip to 192.168.1.3
      meta nfproto ipv6 tcp dport 82 dnat ip6 to 2001:db8::1
    }
  }'`);
  (await doctor(ce)).blames('forwards', 'warn', /"ssh" has 1232 not reserved.*--reserve 1232,2256-2257,3280$/);
  ce.up(line, '--reserve', '1232,2256-2257,3280');
  (await doctor(ce)).isClean().says('forwards', 'pass', /^3 forwards/);
  ce.run('nft add rule inet firewall from_wan tcp dport { 443, 1232 } dnat ip to 192.168.1.2');
  (await doctor(ce)).blames('forwards', 'warn', /has 443 outside the port set -> .*such as 6\d{4}/);
  ce.run('nft flush chain inet firewall from_wan');
  ce.up(line, '--reserve', '80');
  (await doctor(ce)).blames('forwards', 'warn', /reservation has 80 outside/);
  ce.up({ ...line, rule: `type=map-t,ealen=16,ipv4prefix=198.18.0.0/16,ipv6prefix=2001:db8::/40,dmr=${DMR}` });
  (await doctor(ce)).isClean().says('forwards', 'pass', /not shared/);
});

test('ipv6-route: no route, no carrier, or a gateway that is silent', async () => {
  ce.run('ip -6 route delete default');
  (await doctor(ce)).blames('ipv6-route', 'fail', /no IPv6 route to the relay.* -> .*default route/);
  ce.run('ip route add default via fe80::1 dev wan0; ip neighbour replace fe80::1 dev wan0 nud failed');
  (await doctor(ce)).blames('ipv6-route', 'fail', /fe80::1 on wan0 does not answer/);
  ce.run('ip neighbour delete fe80::1 dev wan0');
  const hasCarrier = () => !ce.run('ip link show wan0').includes('NO-CARRIER');
  lab.isp.run('ip link set ce0 down');
  await until('the carrier to go', () => !hasCarrier());
  (await doctor(ce)).blames('ipv6-route', 'fail', /no carrier -> check the cable/);
  lab.isp.run('ip link set ce0 up; ip address add fe80::1/64 dev ce0');
  await until('the carrier', hasCarrier);
});

test('ipv6-route: a gateway that is being resolved gets the time to answer', async (t) => {
  const hear = `ip netns exec ${lab.isp.namespace} nft flush table ip6 deaf`;
  t.after(() => ce.run(`${hear}; sysctl -qw net.ipv6.neigh.wan0.mcast_solicit=3; ip neighbour flush dev wan0`));
  lab.isp.run(`nft 'table ip6 deaf { chain input { type filter hook input priority 0; drop; }; }'`);
  ce.run('sysctl -qw net.ipv6.neigh.wan0.mcast_solicit=1000; ip neighbour flush dev wan0');
  ce.attempt('ping -c1 -W0.01 fe80::1%wan0');
  assert.match(ce.run('ip neighbour show dev wan0'), /fe80::1 +INCOMPLETE/);
  (await doctor(ce)).blames('ipv6-route', 'fail', /fe80::1 on wan0 does not answer/);
  // The gateway begins to answer only after the doctor's first look at it.
  const script = `case "$*" in *-batch*) input=$(cat);; esac; echo "$input" | ip "$@" || exit
    case $input in *"neighbour show to"*) ${hear};; esac`;
  (await doctor(ce, [], withTool(lab, 'ip', { script }))).isClean();
});

test('device: down, or without its address', async () => {
  ce.run('ip address flush dev map-ce');
  (await doctor(ce)).blames('device', 'fail', /add 192.0.2.18 to map-ce/);
  ce.run(`ip link set ${PEER} down`);
  (await doctor(ce)).blames('device', 'fail', /is down/);
});

test('mtu: more than the WAN carries, or needlessly small', async () => {
  ce.run('ip link set map-ce mtu 1500');
  (await doctor(ce)).blames('mtu', 'fail', /MTU of 1500, but wan0 carries 1500 bytes and map-t adds 20/);
  ce.up(line, '--mtu', '1280');
  (await doctor(ce)).blames('mtu', 'warn', /1480 would fit.*without --mtu/);
});

test('forwarding: off for IPv4', async () => {
  ce.run('sysctl -qw net.ipv4.ip_forward=0');
  (await doctor(ce)).blames('forwarding', 'fail', /net.ipv4.ip_forward to 1/);
});

test('ipv6-forwarding: a warning, until an advertised /64 or SQM needs it', async (t) => {
  t.after(() => ce.run('sysctl -qw net.ipv6.conf.all.forwarding=1; tc qdisc delete dev wan0 ingress'));
  ce.run('sysctl -qw net.ipv6.conf.all.forwarding=0');
  (await doctor(ce)).blames('ipv6-forwarding', 'warn', /accept_ra to 2/);
  ce.run('ip address add 2001:db8:12:3400::2/64 dev wan0');
  (await doctor(ce)).blames('ipv6-forwarding', 'fail', /neighbour solicitations/);
  ce.run(`ip address delete 2001:db8:12:3400::2/64 dev wan0; ip link add ifb0 up type ifb
    tc qdisc delete dev wan0 ingress; tc qdisc add dev wan0 ingress
    tc filter add dev wan0 parent ffff: protocol all prio 10 u32 match u32 0 0 action mirred egress redirect dev ifb0`);
  (await doctor(ce)).blames('ipv6-forwarding', 'fail', /pass the shaper/);
  ce.run('sysctl -qw net.ipv6.conf.all.forwarding=1');
  (await doctor(ce)).isClean().says('programs', 'pass', /shaper/);
});

test('routes: the default route is gone, or another wins', async (t) => {
  ce.run('ip route delete default');
  (await doctor(ce)).blames('routes', 'fail', /add the route default dev map-ce/);
  ce.up(line, '--metric', '20');
  ce.run('ip route add default dev lan0 metric 10');
  t.after(() => ce.run('ip route delete default dev lan0'));
  (await doctor(ce)).blames('routes', 'warn', /lan0, metric 10/);
});

test('ruleset: flushed', async () => {
  ce.run('nft flush ruleset');
  (await doctor(ce)).blames('ruleset', 'fail', /mapce-ce is missing/);
});

test('timeouts: a kernel that refuses per-flow timeouts', async (t) => {
  t.after(() => ce.mapce('down'));
  ce.mapce('down');
  const script = `input=$(cat); case $input in *"ct timeout"*) echo "Error: ct timeout" >&2; exit 1;; esac; echo "$input" | nft "$@"`;
  upAfter(withTool(lab, 'nft', { script }));
  (await doctor(ce)).blames(
    'timeouts',
    'warn',
    /no per-flow timeouts.* -> set net.netfilter.nf_conntrack_udp_timeout=120$/,
  );
  ce.run('sysctl -qw net.netfilter.nf_conntrack_udp_timeout=120');
  (await doctor(ce)).isClean();
});

test('pool: conntrack is full', async () => {
  const full = ['count', 'max'].map((name) => pretend(`/proc/sys/net/netfilter/nf_conntrack_${name}`, '4096\n'));
  (await doctor(ce, [], full.join('\n'))).blames('pool', 'fail', /limit of 4096 flows/);
});

test("programs: the WAN's filter is gone, or the peer's", async () => {
  ce.run('tc qdisc delete dev wan0 ingress');
  (await doctor(ce)).blames('programs', 'warn', /filter on wan0 is gone/);
  ce.run(`tc filter delete dev ${PEER} egress`);
  (await doctor(ce)).blames('programs', 'fail', /programs on .* are missing/).says('traffic', 'skip');
});

test('programs: fraglist GRO is on again, or cannot be turned off', async (t) => {
  t.after(() => ce.run('ethtool -K lan0 rx-gro-list off'));
  ce.run('ethtool -K lan0 rx-gro-list on');
  ce.up(line, '--plain-gro');
  (await doctor(ce)).isClean();
  (await doctor(ce, [], withTool(lab, 'ethtool', { script: 'exit 127' }))).blames(
    'programs',
    'warn',
    /-> install ethtool/,
  );
  ce.run('ethtool -K lan0 rx-gro-list on');
  (await doctor(ce)).blames('programs', 'warn', /on again on lan0.* -> run "ethtool -K lan0 rx-gro-list off"/);
});

test('each of several domains has its own checks', async (t) => {
  ce.up(subscriber('map-e', 19), '--name', 'second', '--metric', '5');
  t.after(() => ce.mapce('down'));
  ce.run('nft delete table ip mapce-second');
  const { checks } = await doctor(ce);
  assert.deepEqual(
    checks.filter(({ status }) => status === 'fail').map(({ id, domain }) => [id, domain]),
    [['ruleset', 'second']],
  );
});
