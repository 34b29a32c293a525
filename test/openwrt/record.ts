/**
 * Records what OpenWrt's real components send to mapce and answer it, for the tests that run without them.
 * Usage, as root: OPENWRT_ROOT=TREE node --import tsx test/openwrt/record.ts
 */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BR, LAN_HOST, subscriber, until } from '../lab/support/lab';
import { bootLine, LONG_LEASE } from './support/line';
import { stockVariables } from './support/mapcalc';
import { fingerprint, randomCases } from './support/random-rules';
import { Recorder } from './support/recorder';

const save = (name: string, lines: string[]) =>
  writeFileSync(join(__dirname, 'recorded', name), `${lines.join('\n')}\n`);

async function record() {
  const [first, second] = [subscriber('map-t'), subscriber('map-e', 19, 7)];
  const recorder = new Recorder();
  const { router, kea } = await bootLine(undefined, first, {}, (router) => recorder.attach(router));
  const step = async (name: string, action: () => unknown) => {
    await action();
    await router.settled();
    recorder.collect(name);
  };
  await step('boot', () => router.hasAddress(first.ipv4));
  await step('renewal', () => router.renew());
  await step('forward', () => {
    const options = `name=game src=wan src_dport=1232 dest=lan dest_ip=${LAN_HOST}`.split(' ');
    const sets = options.map((option) => `uci set firewall.game.${option}`).join('; ');
    router.run(`uci set firewall.game=redirect; ${sets}; uci commit; fw4 reload`);
  });
  await step('typo', () => router.attempt('uci set mapce.main.ofset=4; service mapce reload'));
  await step('settings', () => router.run('uci revert mapce; uci set mapce.main.mtu=1400; service mapce reload'));
  await step('renumbering', async () => {
    await kea.offer({ line: second, times: LONG_LEASE });
    await router.renew();
    await router.hasAddress(second.ipv4);
  });
  await step('withdrawal', async () => {
    await kea.offer({ line: second, modes: [], times: LONG_LEASE });
    await router.renew();
  });
  await step('section', async () => {
    const options = `proto=map ipaddr=192.0.2.0 ip4prefixlen=24 ip6prefix=2001:db8:: ip6prefixlen=40 peeraddr=${BR} metric=5`;
    const sets = options.split(' ').map((option) => `uci set network.wan.${option}`);
    router.run(`uci set network.wan=interface; ${sets.join('; ')}; ifup wan`);
    await router.hasAddress(second.ipv4, 'wan');
  });
  await step('ifdown', async () => {
    router.run('ifdown wan');
    await until('wan to go down', () => !router.interface('wan').up);
  });
  const release = router.run('. /etc/openwrt_release; echo "$DISTRIB_RELEASE"').match(/\d+\.\d+/)[0];
  save(`${release}.jsonl`, recorder.lines());
  const cases = randomCases();
  const parts = [0, 1, 2, 3].flatMap((part) => stockVariables(router, cases.slice(part * 500, (part + 1) * 500)));
  save(
    'mapcalc.txt',
    parts
      .map(fingerprint)
      .join(' ')
      .match(/(\w{8} ?){1,12}/g)
      .map((line) => line.trim()),
  );
}

record().then(() => process.exit());
