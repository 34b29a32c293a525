/** miniupnpd on one line, as ubus and the doctor tell it. */
import type { Finding } from '../../doctor/check';
import { pass, warn } from '../../doctor/finding';
import type { Host } from '../../host/host';
import { formatPortRanges } from '../../map/ports';
import type { PortRange } from '../../map/types';
import { deviceName } from '../../plan/names';
import { inRanges } from '../../plan/pool';
import type { Line } from '../../state/line';
import { readChains } from '../fw4/chains';
import { listNatTable } from '../fw4/nat-table';
import { readUpnp, type UpnpConfig } from './config';
import { daemonState, externalDevice, isConfined, loadService, type Service } from './daemon';
import { parseMappings, REDIRECT_CHAIN, readLeases } from './mappings';

export interface UpnpStatus {
  /** The ports that miniupnpd may hand out. */
  readonly share: readonly PortRange[];
  readonly running: boolean;
  readonly mappings: readonly {
    readonly protocol: string;
    readonly port: number;
    readonly host: string;
    readonly host_port: number;
    readonly description?: string | undefined;
    readonly expires_in?: number | undefined;
  }[];
}

function serviceOn(host: Host, { name }: Line): Service | undefined {
  const service = loadService(host);
  return service?.name === name ? service : undefined;
}

/** Undefined unless miniupnpd is on, and has a share of this line. */
export function readUpnpStatus(host: Host, line: Line): UpnpStatus | undefined {
  const service = serviceOn(host, line);
  const config = service && readUpnp(host);
  if (!service || !config) return undefined;
  const leases = readLeases(host, config);
  const mappings = parseMappings(readChains(host)(REDIRECT_CHAIN), service.device).map(({ hostPort, ...mapping }) => {
    const lease = leases.find(({ protocol, port }) => protocol === mapping.protocol && port === mapping.port);
    return { ...mapping, host_port: hostPort, description: lease?.description, expires_in: lease?.expiresIn };
  });
  return { share: service.share, running: daemonState(host) === 'running', mappings };
}

/** Where mapce leaves miniupnpd alone, only the mappings can show whether the owner's own rules fit the line. */
function checkUnserved(host: Host, config: UpnpConfig, line: Line): Finding {
  const device = deviceName(line.name);
  const external = externalDevice(host, config);
  if (external !== device) return pass(`miniupnpd serves ${external ?? 'no interface'}, not this line`);
  const astray = parseMappings(readChains(host)(REDIRECT_CHAIN), device).filter(
    ({ port }) => line.domain?.ports.psidLength && !inRanges(line.settings.reserve, port),
  );
  const option = config.file ? 'config_file in /etc/config/upnpd' : 'upnp_ports';
  if (astray.length === 0) return pass(`miniupnpd is left alone, because of the option ${option}`);
  return warn(
    `miniupnpd has granted ${[...new Set(astray.map(({ port }) => port))].join(', ')}, which nobody can reach`,
    `remove the option ${option}, or allow miniupnpd only reserved ports`,
  );
}

/** Undefined unless miniupnpd is installed and on. */
export function checkUpnp(host: Host, line: Line): Finding | undefined {
  const config = line.domain && readUpnp(host);
  if (!config) return undefined;
  const service = serviceOn(host, line);
  if (!service) return checkUnserved(host, config, line);
  if (daemonState(host) !== 'running') {
    return warn(
      'miniupnpd is on, but not running',
      'run "service miniupnpd restart"; "logread -e miniupnpd" says why it ended',
    );
  }
  if (!isConfined(host, service)) {
    return warn(
      'miniupnpd runs without the rules that keep it to its share, and may grant ports that nobody can reach',
      'run "service mapce reload" and "service miniupnpd restart"',
    );
  }
  if (!line.domain?.ports.psidLength) return pass('miniupnpd may hand out any port');
  if (service.share.length === 0) {
    return warn(
      "miniupnpd refuses every request, because its rules allow no free port of this line's set",
      'in /etc/config/upnpd, allow the external ports 1024-65535; mapce narrows them to a share of the set',
    );
  }
  const table = listNatTable(host);
  if (!table.includes('dup to')) {
    return warn(
      'what a host sends from a mapped port does not always leave from the public one',
      `${table ? 'install kmod-nft-dup-inet, then ' : ''}run "service mapce reload"`,
    );
  }
  return pass(`miniupnpd hands out ${formatPortRanges(service.share)}`);
}
