/** What can keep odhcp6c's events from reaching mapce. */
import type { Host } from '../../host/host';

const USER_SCRIPT = '/etc/odhcp6c.user';

/** odhcp6c's script sources the owner's file in its own shell, before it comes to the hooks. */
export function hookObstacle(host: Host): string | undefined {
  const word = /^[^#\n]*\b(exit|exec)\b(?! *\d?[<>])/m.exec(host.readText(USER_SCRIPT) ?? '')?.[1];
  if (!word) return undefined;
  const remedy = word === 'exit' ? 'write "return" in its place' : 'remove that word';
  return `the "${word}" in ${USER_SCRIPT} ends odhcp6c's script before it tells mapce of the lease; ${remedy}, then restart the DHCPv6 interface`;
}
