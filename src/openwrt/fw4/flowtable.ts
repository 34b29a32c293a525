/** fw4 leaves the map device out of its flowtable, and makes the table anew at each reload. Downloads would stay slow. */
import type { Host } from '../../host/host';
import { deviceName } from '../../plan/names';
import type { Line } from '../../state/line';

/** A failure costs only speed. OpenWrt's kernel lets a veth join a table for hardware offload, and serves it in software. */
export function joinFlowtable(host: Host, lines: readonly Line[]): void {
  const { status, stdout } = host.exec(['nft', 'list', 'flowtable', 'inet', 'fw4', 'ft']);
  if (status !== 0) return;
  const flags = stdout.includes('flags offload') ? 'flags offload; ' : '';
  const members = stdout.split(/[\s,"]+/);
  for (const device of lines.flatMap(({ name, domain }) => (domain ? deviceName(name) : []))) {
    if (members.includes(device)) continue;
    const command = `add flowtable inet fw4 ft { hook ingress priority 0; devices = { "${device}" }; counter; ${flags}}\n`;
    host.exec(['nft', '-f', '-'], command);
  }
}
