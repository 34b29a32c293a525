/** Other ways to the server beside the line, each known by the address that the server sees. */
import { cable, type Lab, until } from '../../lab/support/lab';
import type { OpenWrt } from './openwrt';

export const NATIVE = '198.51.100.2';

/** Adds sections without applying them. Each is its place, then its type, then `option=value` words. */
export function addSections(router: OpenWrt, ...sections: string[]) {
  const commands = sections.flatMap((section) => {
    const [place, type, ...options] = section.split(/\s+/);
    return [
      `set ${place}=${type}`,
      ...options.map((option) => `${option.includes('+=') ? 'add_list' : 'set'} ${place}.${option.replace('+=', '=')}`),
    ];
  });
  router.run('uci batch; uci commit', `${commands.join('\n')}\n`);
}

export function joinWanZone(router: OpenWrt, network: string) {
  router.run(`uci add_list firewall.@zone[1].network=${network}; uci commit`);
}

/** A second provider with native IPv4, as the interface `wanb`. */
export function addNativeWan(lab: Lab, router: OpenWrt, options = '') {
  cable([lab.ce, 'wan1'], [lab.isp, 'ce1']);
  lab.isp.run('ip address add 198.51.100.1/24 dev ce1; ip link set ce1 up');
  addSections(
    router,
    `network.wanb interface proto=static device=wan1 ipaddr=${NATIVE}/24 gateway=198.51.100.1 ${options}`.trim(),
  );
  joinWanZone(router, 'wanb');
}

/** Waits until a new flow from the LAN reaches the server from `address`. */
export async function leavesAs(lab: Lab, address: string | undefined, target = {}) {
  await until(
    () =>
      `IPv4 to leave as ${address}:\n${lab.ce.run('ip -4 rule; ip -4 route show table all | grep -v "table local"')}`,
    async () => (await lab.lan.probe.whoami('udp', { wait: 1000, ...target }))?.address === address,
    60,
  );
}
