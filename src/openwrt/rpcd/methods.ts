/** The methods of the ubus object `mapce`. rpcd runs mapce once for each call. */

import { diagnose } from '../../doctor/diagnose';
import type { Host } from '../../host/host';
import { summarize } from '../../map/summary';
import { lineNames, loadLine } from '../../state/store';
import { readPorts, readStatus } from '../../status/status';
import { openWrtPlatform } from '../doctor';
import { RELOAD } from '../events';
import { freePorts } from '../fw4/reservations';
import { loadMemory, type Memory } from '../memory';
import { sync } from '../sync';
import { hasOwnRule } from '../uci/stock';
import { readUpnpStatus } from '../upnp/report';
import { addForward } from './add-forward';
import { preview } from './preview';

export interface Method {
  /** The arguments, each with a value of its type. */
  readonly signature: object;
  call(host: Host, message: Readonly<Record<string, unknown>>): object;
}

const SUGGESTED_PORTS = 8;

function placeOf({ applied, sections }: Memory, name: string) {
  const { interface: network, uplink, automatic, zone } = applied.find((each) => each.name === name) ?? {};
  const section = sections[network ?? ''];
  return { interface: network, uplink, automatic, zone, inherits: section && !hasOwnRule(section) };
}

function status(host: Host): object {
  const memory = loadMemory(host);
  const domains = readStatus(host).domains.map((domain) => ({ ...placeOf(memory, domain.name), ...domain }));
  return { domains, errors: memory.errors };
}

function ports(host: Host): object {
  const { applied } = loadMemory(host);
  const domains = lineNames(host).flatMap((name) => {
    const line = loadLine(host, name);
    if (!line?.domain) return [];
    const { ipv4, psid_length, port_count, port_ranges } = summarize(line.domain);
    const own = applied.find((each) => each.name === name);
    const suggested = psid_length > 0 ? freePorts(line.domain.ports, line.settings.reserve, SUGGESTED_PORTS) : [];
    const set = { ipv4, shared: psid_length > 0, port_count, port_ranges };
    return {
      name,
      interface: own?.interface,
      ...set,
      reservations: own?.reservations ?? [],
      suggested,
      upnp: readUpnpStatus(host, line),
      ...readPorts(host, line),
    };
  });
  return { domains };
}

function reload(host: Host): object {
  sync(host, RELOAD);
  return { errors: loadMemory(host).errors };
}

export const METHODS: Readonly<Record<string, Method>> = {
  status: { signature: {}, call: status },
  calc: { signature: { prefix: '', rule: '', rules: '', dhcp: '', interface: '', legacy: false }, call: preview },
  ports: { signature: {}, call: ports },
  doctor: { signature: {}, call: (host) => diagnose(host, openWrtPlatform(host)) },
  reload: { signature: {}, call: reload },
  add_forward: { signature: { line: '', name: '', protocol: '', port: '', host: '', host_port: '' }, call: addForward },
};
