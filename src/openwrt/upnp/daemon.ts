/**
 * Confines miniupnpd to its share. Its init script reads UCI together with the state in /var/state, so rules that deny
 * all other ports go there, ahead of the owner's. The flash is not written, and /etc/config/upnpd stays as it is.
 */
import type { Host } from '../../host/host';
import { run } from '../../kernel/tools';
import type { PortRange } from '../../map/types';
import { digestText } from '../../plan/digest';
import { runDirectory } from '../../state/directory';
import { keepFile } from '../memory';
import { log, ubus } from '../tools';
import { INIT_SCRIPT, type UpnpConfig } from './config';
import { otherPorts } from './share';

/** The line that miniupnpd is to serve. */
export interface Service {
  readonly name: string;
  readonly network: string;
  readonly device: string;
  readonly share: readonly PortRange[];
}

const STATE_DIRECTORY = '/var/state';
const GENERATED_FILE = '/var/etc/miniupnpd.conf';
const COMMENT = 'mapce';

const readNote = (host: Host, name: string) => host.readText(`${runDirectory(host)}/openwrt/${name}`);

function keepState(host: Host, service: Service | undefined): void {
  const state = host.readText(`${STATE_DIRECTORY}/upnpd`) ?? '';
  const present = [...new Set(state.match(/^upnpd\.mapce_\w+(?==)/gm))];
  // The section `mapce_line` says that `external_iface` is ours, and the names say what the sections hold.
  const denied = service ? otherPorts(service.share) : [];
  const line = service ? [`upnpd.mapce_line_${digestText(service.network)}`] : [];
  const sectionOf = (range: PortRange): string => `upnpd.mapce_${range.join('_')}`;
  if (present.join() === [...line, ...denied.map(sectionOf)].join()) return;
  const commands = [
    ...[...present, 'upnpd.config.external_iface'].map((name) => `revert ${name}`),
    ...line.flatMap((name) => [`set ${name}=mapce`, `set upnpd.config.external_iface=${service?.network}`]),
    ...denied.flatMap((range, index) => [
      `set ${sectionOf(range)}=perm_rule`,
      `set ${sectionOf(range)}.action=deny`,
      `set ${sectionOf(range)}.ext_ports=${range.join('-')}`,
      `set ${sectionOf(range)}.comment=${COMMENT}`,
      `reorder ${sectionOf(range)}=${index}`,
    ]),
  ];
  run(host, ['uci', '-P', STATE_DIRECTORY, 'batch'], `${commands.join('\n')}\n`);
}

/** Whether the file that miniupnpd was started with has what `service` asks for, and nothing else of mapce's. */
export function isConfined(host: Host, service: Service | undefined): boolean {
  const text = host.readText(GENERATED_FILE) ?? '';
  const rules = text.match(/^(?:allow|deny) .*/gm) ?? [];
  const wanted = otherPorts(service?.share ?? [[0, 65535]]).map(
    (range) => `deny ${range.join('-')} 0.0.0.0/0 0-65535 #${COMMENT}`,
  );
  return (
    wanted.every((rule, index) => rules[index] === rule) &&
    !rules[wanted.length]?.endsWith(` #${COMMENT}`) &&
    (!service || text.includes(`ext_ifname=${service.device}\n`))
  );
}

export function externalDevice(host: Host, { file = GENERATED_FILE }: UpnpConfig): string | undefined {
  return /^\s*ext_ifname\s*=\s*([\w.+@-]+)/m.exec(host.readText(file) ?? '')?.[1];
}

/** `stopped` is the owner's doing. One that was started has ended if it found no external interface. */
export function daemonState(host: Host): 'stopped' | 'ended' | 'running' {
  type Reply = { miniupnpd?: { instances?: Record<string, { running?: boolean }> } };
  const known = ubus<Reply>(host, 'service', 'list', { name: 'miniupnpd' })?.miniupnpd;
  if (!known) return 'stopped';
  return Object.values(known.instances ?? {}).some(({ running }) => running) ? 'running' : 'ended';
}

/** In the background, because the init script may wait for fw4, and fw4 for mapce. */
function restart(host: Host, reason: string): void {
  log(host, 'notice', `restarting miniupnpd, as ${reason}`);
  run(host, ['start-stop-daemon', '-S', '-b', '-x', INIT_SCRIPT, '--', 'restart']);
}

/** As the last pass left it. */
export function loadService(host: Host): Service | undefined {
  try {
    return JSON.parse(readNote(host, 'upnp.json') ?? '');
  } catch {
    return undefined;
  }
}

/** `lostMappings` tells whether the kernel lacks mappings that miniupnpd would restore when it starts. */
export function keepDaemon(host: Host, service: Service | undefined, isOn: boolean, lostMappings: boolean): void {
  if (!host.exists(INIT_SCRIPT)) return;
  const before = loadService(host);
  keepState(host, service);
  keepFile(host, 'upnp.json', service ? JSON.stringify(service) : '');
  if (!isOn) return;
  if (isConfined(host, service) && (service || !before)) {
    keepFile(host, 'upnp.tried', '');
    if (lostMappings && daemonState(host) === 'running') restart(host, 'its mappings are gone from the firewall');
    return;
  }
  // A restart starts a pass. One that changed nothing is not tried again, and the doctor says so.
  const attempt = digestText(JSON.stringify([service, host.readText(GENERATED_FILE)]));
  if (readNote(host, 'upnp.tried') === attempt || daemonState(host) === 'stopped') return;
  keepFile(host, 'upnp.tried', attempt);
  restart(host, service ? `it is to serve ${service.network}` : 'it serves no MAP line any more');
}
