/** A lease on its real path: odhcp6c's hook, with netifd and fw4. It needs the tree that OPENWRT_ROOT names. */
import { subscriber } from '../../lab/support/lab';
import { LONG_LEASE, openLine } from '../../openwrt/support/line';
import { TREE } from '../../openwrt/support/openwrt';
import type { Result } from '../figure';
import { firstPacket, timesIn } from '../first-packet';

const ROUNDS = 3;
const HOOK = '/etc/odhcp6c.user.d/90-mapce';
const TIMES = '/tmp/hook-times';

export async function openwrt(): Promise<Result | undefined> {
  if (!TREE) {
    console.log("  NOT MEASURED: set OPENWRT_ROOT to a tree of OpenWrt's userland");
    return undefined;
  }
  const line = subscriber('map-t');
  const { lab, router, kea } = await openLine(undefined, line);
  const stamp = `[ "$2" = ra-updated ] || echo $EPOCHREALTIME >>${TIMES}`;
  router.run(`mv ${HOOK} /tmp/hook`);
  router.write(HOOK, `${stamp}; (. /tmp/hook; wait); ${stamp}\n`);
  // The router's daemons pass their priority on to the hook and to fw4. A process may end meanwhile.
  lab.ce.attempt(`for pid in $(ip netns pids ${lab.ce.namespace}); do chrt --fifo --pid 1 $pid || true; done`);
  const renew = async () => {
    router.write(TIMES, '');
    await router.renew();
    return timesIn(router.run(`cat ${TIMES}`));
  };
  const [leases, renewals] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    await kea.offer({ line, modes: [], times: LONG_LEASE });
    await renew();
    await kea.offer({ line, times: LONG_LEASE });
    leases.push(await firstPacket(lab, line, async () => (await renew())[0]));
    const [start, end] = await renew();
    renewals.push(end - start);
  }
  lab.close();
  const figure = (name: string, times: number[], atMost: number) =>
    ({ name, value: Math.min(...times), unit: 'ms', atMost, basis: 'MAP-T, one rule' }) as const;
  return {
    figures: [
      figure("OpenWrt's hook, lease to first packet", leases, 300),
      figure("OpenWrt's hook, renewal that changes nothing", renewals, 100),
    ],
  };
}
