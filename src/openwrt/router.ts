/** Reads the router's state for one pass. */

import { faultOf } from '../errors';
import type { Host } from '../host/host';
import { loadRuleFile } from '../provision/files/load';
import { loadLine } from '../state/store';
import { Agenda } from './discovery/agenda';
import { tableNumber } from './lines/settings';
import type { Router } from './lines/wanted';
import type { Memory } from './memory';
import type { Interface } from './netifd/interfaces';
import { hookObstacle } from './odhcp6c/hook';
import { shapedDevices } from './sqm';
import { ubus } from './tools';
import { checkConfig, DEFAULT_CONFIG } from './uci/config';
import { readUci, type Section } from './uci/read';
import { readUpnp } from './upnp/config';

/** `service mapce stop` ends the automatic lines. procd knows a service from its start to its stop. */
export function isStarted(host: Host): boolean {
  return ubus<{ mapce?: object }>(host, 'service', 'list', { name: 'mapce' })?.mapce !== undefined;
}

/** A file with errors changes nothing. With no earlier one to fall back on, as at boot, its sound options serve. */
export function readRouter(
  host: Host,
  interfaces: readonly Interface[],
  memory: Memory,
): { router: Router; agenda: Agenda } & Pick<Memory, 'config' | 'errors'> {
  const errors: string[] = [];
  const read = (name: string): Section[] | undefined => {
    try {
      return readUci(host, name);
    } catch (error) {
      errors.push(faultOf(error));
      return undefined;
    }
  };
  const sections = read('mapce');
  const checked = sections ? checkConfig(sections) : { lines: [DEFAULT_CONFIG], errors: [] };
  errors.push(...checked.errors.map((message) => `/etc/config/mapce: ${message}`));
  const config = errors.length === 0 ? sections : memory.config;
  const agenda = new Agenda(host);
  const router: Router = {
    interfaces,
    events: memory.events,
    sections: memory.sections,
    config: errors.length > 0 && config ? checkConfig(config).lines : checked.lines,
    firewall: read('firewall') ?? [],
    upnp: readUpnp(host),
    hookObstacle: hookObstacle(host),
    tableNumber: (name) => tableNumber(host, name),
    isEthernet: (device) => host.readText(`/sys/class/net/${device}/type`) === '1\n',
    shapedDevices: () => shapedDevices(host),
    reloads: memory.reloads,
    renewals: memory.renewals,
    agenda,
    hasHandler: (name) => host.exists(`/lib/netifd/proto/${name}.sh`),
    ruleFile: (path) => loadRuleFile(host, path),
    storedLine: (name) => loadLine(host, name),
  };
  return { router, agenda, config, errors };
}
