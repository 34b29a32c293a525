/** The real SQM and qosify, and what shows that they work. */
import assert from 'node:assert/strict';
import { type Lab, until } from '../../lab/support/lab';
import type { OpenWrt } from './openwrt';

const SIZE = 300_000;

export const REMOVE_SQM = 'rm -r /usr/lib/sqm /etc/init.d/sqm /etc/hotplug.d/iface/*sqm';

export const sqmConfig = (device: string, qdisc: string, script: string) => `config queue
	option enabled '1'
	option interface '${device}'
	option download '20000'
	option upload '20000'
	option qdisc '${qdisc}'
	option script '${script}'
`;

/** The ifb device that a shaper sends the device's downloads through. */
export const ifbOf = (router: OpenWrt, device: string) =>
  /Redirect to device (ifb(?!-dns)[^)]*)\)/.exec(router.attempt(`tc filter show dev ${device} ingress`).stdout)?.[1];

/** An echo's bytes pass a root qdisc of this kind, each way. */
export async function assertShaped(lab: Lab, router: OpenWrt, device: string, qdisc: string) {
  const ifb = await until(`a shaper on ${device}`, () => ifbOf(router, device));
  const sent = () =>
    [device, ifb].map((name) => {
      const root = router.run(`tc -s qdisc show dev '${name}' root`);
      return Number(new RegExp(`^qdisc ${qdisc} .*\n Sent (\\d+)`).exec(root)?.[1]);
    });
  const before = sent();
  assert.ok(await lab.lan.probe.echo('tcp', SIZE));
  for (const [index, bytes] of sent().entries()) assert.ok(bytes - before[index] >= SIZE, `${sent()} after ${before}`);
}

/** Has qosify shape the interface, and mark what goes to the server's port 9000 as CS5, and what comes back as CS1. */
export function configureQosify(router: OpenWrt, network: string) {
  router.write('/etc/qosify/lab.conf', 'udp:9000 lab\n');
  router.run(
    'uci batch; uci commit qosify',
    `set qosify.lab=class\nset qosify.lab.egress=CS5\nset qosify.lab.ingress=CS1
    set qosify.wan.name=${network}\nset qosify.wan.disabled=0\n`,
  );
}

/** The marks show that each of qosify's two classifiers sees its own direction. */
export async function assertClassified(lab: Lab, router: OpenWrt, device: string) {
  await until(`qosify on ${device}`, () => ifbOf(router, device));
  const ends = [
    { machine: lab.server, match: 'udp dport 9000 ip dscp cs5' },
    { machine: lab.lan, match: 'udp sport 9000 ip dscp cs1' },
  ];
  for (const { machine, match } of ends) {
    machine.run(`nft 'table ip marks { chain c { type filter hook input priority 0; ${match} counter; }; }'`);
  }
  assert.ok(await lab.lan.probe.whoami('udp'));
  for (const { machine } of ends) {
    assert.match(machine.run('nft list table ip marks; nft delete table ip marks'), /packets [1-9]/);
  }
}
