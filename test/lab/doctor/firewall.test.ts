/** What the doctor reads in other programs' rules, one after the other on one router. */
import assert from 'node:assert/strict';
import { after, afterEach, before, beforeEach, test } from 'node:test';
import { doctor, withTool } from '../support/doctor';
import {
  LAN_HOST,
  type Lab,
  ON_QUICKJS,
  openLine,
  pings,
  ROUTER,
  requireTools,
  SECOND_LAN_HOST,
  SERVER,
  subscriber,
  wholeAddress,
} from '../support/lab';
import { chain, USUAL_FIREWALL } from './mishaps';

requireTools('qjs iptables-nft');
const line = subscriber('map-t');
const RAW = { priority: -300 };
const nat = (priority: number, rules: string) => chain('postrouting', rules, { family: 'ip', type: 'nat', priority });
let lab: Lab;

before(async () => {
  lab = await openLine(undefined, line);
  lab.ce.command = ON_QUICKJS;
  assert.ok(pings(lab.lan, ROUTER));
});
beforeEach(() => lab.ce.up(line));
afterEach(() => {
  lab.ce.mapce('down');
  lab.ce.run('nft flush ruleset');
});
after(() => lab.close());

/** The verdict with only these rules of others. */
async function beside(script: string) {
  lab.ce.run(`nft list chains | awk '/^table/ && !/mapce/ { print "delete", $1, $2, $3 }' | nft -f -\n${script}`);
  return doctor(lab.ce);
}

test('a rule or policy that stops the LAN is named, whichever hook and program it is of', async () => {
  for (const [script, words] of [
    [
      chain('forward', 'oifname "map-*" counter drop'),
      /^the rule "oifname map-\* drop" \(handle \d+ in the chain inet other\d+ main\) stops IPv4 from the hosts on lan0 -> .*out through map-ce/,
    ],
    [chain('forward', 'policy drop; iifname "lan0" accept'), /^the policy of the chain .* stops the answers/],
    [chain('prerouting', 'ip daddr 192.0.0.0/24 drop comment "bogons"', RAW), /"bogons" .* stops the answers/],
    [chain('ingress device "lan0"', 'ip saddr 192.168.0.0/16 drop', { family: 'netdev' }), /chain netdev/],
    [`${USUAL_FIREWALL}; nft flush chain inet firewall from_lan`, /"jump refuse"/],
    [`${USUAL_FIREWALL}; nft flush set inet firewall lans`, /"jump refuse"/],
    ['iptables-nft -P FORWARD DROP', /the policy of the chain ip filter FORWARD/],
  ] as const) {
    (await beside(script)).blames('firewall', 'fail', words);
  }
  (await beside(chain('forward', 'meta l4proto udp drop'))).blames('firewall', 'warn', /stops UDP/);
});

test('rules that stop only some packets, or may not, are no fault', async () => {
  for (const script of [
    USUAL_FIREWALL,
    chain('forward', 'policy drop', { more: 'flags dormant;' }),
    chain('forward', 'policy drop', { family: 'ip6' }),
    chain('forward', 'tcp dport 25 drop; ip saddr 192.168.1.77 drop; limit rate over 9999/second drop'),
    chain('forward', 'policy drop; meta hour "06:00"-"23:00" accept'),
    chain('forward', 'meta skuid 5 return; drop'),
    chain('forward', 'policy drop; meta mark set 4; meta mark & 6 == 4 goto pass', { more: 'chain pass { accept; };' }),
    chain('ingress device "lo"', 'drop', { family: 'netdev' }),
    chain(
      'prerouting',
      `iifname "lo" notrack; ip daddr ${ROUTER} notrack; udp sport 123 udp dport 123 ip daddr 10.0.0.1 notrack`,
      RAW,
    ),
    'iptables-nft -P FORWARD DROP; iptables-nft -A FORWARD -m conntrack --ctstate NEW,ESTABLISHED -j ACCEPT',
  ]) {
    (await beside(script)).isClean();
  }
});

test('a host or a network that is kept off the internet is no failure while another is not', async (t) => {
  t.after(() => lab.ce.run(`ip link delete guest0; ip neighbour flush to ${SECOND_LAN_HOST}`));
  lab.ce.run('ip link add guest0 up type veth; ip address add 192.168.2.1/24 dev guest0');
  const noFirstHost = chain('forward', `ip saddr ${LAN_HOST} drop`);
  (await beside(noFirstHost)).blames('firewall', 'fail', /hosts on lan0/);
  assert.ok(pings(lab.lan, ROUTER, '-I', SECOND_LAN_HOST));
  (await beside(noFirstHost)).isClean();
  lab.ce.run('ip neighbour add 192.168.2.2 lladdr 02:00:00:00:00:02 dev guest0');
  (await beside(chain('forward', 'iifname "guest0" drop'))).blames(
    'firewall',
    'warn',
    /guest0 -> nothing, if that is meant/,
  );
});

test('untracked packets get no port: the rule is named, before and after they were dropped', async () => {
  const words = /"udp dport 53 notrack" .* untracked packets cannot get a port of the set -> .*remove that rule/;
  (await beside(`${USUAL_FIREWALL}; ${chain('output', 'udp dport 53 notrack', RAW)}`)).blames(
    'firewall',
    'warn',
    words,
  );
  await lab.ce.probe.whoami('udp', { port: 53, localPort: 40000, wait: 1 });
  const { checks } = (await doctor(lab.ce)).says('drops', 'warn', words);
  assert.doesNotMatch(JSON.stringify(checks), /masquerade/);
  (await beside(chain('output', `ip daddr ${SERVER} notrack`, RAW))).blames(
    'drops',
    'warn',
    /daddr 203.0.113.2 notrack/,
  );
  (await beside(chain('prerouting', 'notrack', RAW))).says('firewall', 'fail', /untracked/);
});

test('an SNAT that mapce overrides is named, and each remedy ends the warning', async () => {
  const sip = `ip saddr ${LAN_HOST} udp sport 5060 snat to ${line.ipv4}:2256 comment "phone"`;
  (await beside(nat(100, sip))).blames(
    'nat',
    'warn',
    /overrides the rule "phone".* -> .*--reserve 2256, and move .* below 99/,
  );
  lab.ce.up(line, '--reserve', '2256');
  (await beside(nat(98, sip))).isClean();
  assert.equal((await lab.lan.probe.whoami('udp', { localPort: 5060 })).port, 2256);
  (await beside(nat(100, sip.replace('2256', '5060')))).blames('nat', 'warn', /not all in the port set/);
  (await beside(nat(100, 'snat to 198.51.100.9'))).blames('nat', 'warn', /address is not this line's/);
  (await beside(nat(100, 'oifname "eth9" snat to 198.51.100.9; masquerade'))).isClean();
  (await beside(nat(100, 'ip daddr 10.0.0.0/8 accept; masquerade'))).blames('nat', 'warn', /switches NAT off/);
  (await beside(nat(50, 'masquerade'))).blames('nat', 'fail', /"masquerade" .* before mapce does.* -> .*100 or more/);
  const exposed = chain('prerouting', `iifname "map-ce" dnat to ${LAN_HOST}`, {
    family: 'ip',
    type: 'nat',
    priority: -100,
  });
  (await beside(exposed)).blames('nat', 'warn', /every port, but only the reserved ones/);
});

test("on a whole address the firewall's SNAT holds, and must name that address", async () => {
  lab.ce.up(wholeAddress('map-t'));
  (await beside(nat(100, 'meta l4proto udp snat to 192.0.2.18:5060; masquerade'))).isClean();
  (await beside(nat(100, 'snat to 198.51.100.9'))).blames('nat', 'fail', /not this line's/);
});

test('behind a shaper, the firewall has to forward IPv6 to the peer device', async (t) => {
  t.after(() => lab.ce.attempt('tc qdisc delete dev wan0 ingress'));
  lab.ce.run('tc qdisc delete dev wan0 ingress');
  (await beside(chain('forward', 'policy drop', { family: 'ip6' }))).says(
    'firewall',
    'fail',
    /forward from wan0 to mapce.0peer/,
  );
  (await beside(USUAL_FIREWALL)).says('firewall', 'pass');
});

test('no block list is read, as nft would need a hundred megabytes for a long one', async () => {
  const lists = { more: 'set bad { type ipv4_addr; elements = { 192.0.2.99 }; };', type: 'nat', family: 'ip' };
  lab.ce.run(
    `${chain('prerouting', 'ip daddr != @bad tcp dport 80 redirect', lists)}; ${chain('forward', 'tcp dport 443 drop')}`,
  );
  const log = `${lab.directory}/nft.log`;
  const spy = withTool(lab, 'nft', { script: `echo "$*" >>${log}; exec nft "$@"` });
  (await doctor(lab.ce, ['--probe', SERVER], spy)).says('probe', 'pass').says('firewall', 'fail');
  const frugal = /^--version$|--terse .*list ruleset$|list chains|\bip mapce-ce\b/;
  const calls = lab.ce.run(['cat', log]).trim().split('\n');
  assert.deepEqual(
    calls.filter((call) => !frugal.test(call) || call.includes('--echo')),
    [],
  );
});

test("a report leaves out a rule's comment", async () => {
  lab.ce.run(chain('forward', 'drop comment "for Anna"'));
  assert.match(lab.ce.tryMapce('doctor', '--report').stdout, /Firewall: the rule x \(handle/);
});
