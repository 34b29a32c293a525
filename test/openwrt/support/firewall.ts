/** Changing /etc/config/firewall on the lab's router. */
import { LAN_HOST, until } from '../../lab/support/lab';
import type { OpenWrt } from './openwrt';

type Options = Record<string, string | number>;

/** As commands for `uci batch`. */
export function section(name: string, type: string, options: Options) {
  const lines = Object.entries({ name, ...options }).map(([key, value]) => `set firewall.${name}.${key}='${value}'`);
  return [`set firewall.${name}=${type}`, ...lines].join('\n');
}

export function forward(name: string, ports: string | number, more: Options = { dest_port: 9000 }) {
  return section(name, 'redirect', { src: 'wan', src_dport: ports, dest: 'lan', dest_ip: LAN_HOST, ...more });
}

/** procd gathers changes for a second before it reloads the firewall, which writes its state anew. */
export async function changeFirewall(router: OpenWrt, ...commands: string[]) {
  router.run('ln -f /var/run/fw4.state /tmp/mark');
  router.configure(commands.join('\n'));
  await until('a reload', () => router.attempt('[ /tmp/mark -ef /var/run/fw4.state ]').status !== 0);
  await router.settled();
}
