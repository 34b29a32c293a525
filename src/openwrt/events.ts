/** The platform's events, each as a trigger of one pass. */
import { type Host, uptime } from '../host/host';
import { processToken } from '../state/process';
import { AUTOMATIC } from './netifd/interfaces';
import { isEmptyAdvertisement, leaseEvent, mergeEvents, readVariables } from './odhcp6c/lease';
import type { Trigger } from './sync';
import { optionsFromJson } from './uci/read';

const TICKS_PER_SECOND = 100;

/** The moment at which odhcp6c's script reached the hook, which forked this process. */
function startedAt(host: Host): number {
  return Number(processToken(host, host.pid)?.split('-')[1]) / TICKS_PER_SECOND || uptime(host);
}

/** The owner asks for a pass, so it may also ask netifd again for what it lacks. */
export const RELOAD: Trigger = {
  adds: true,
  note: (memory) => ({ ...memory, recalled: [], reloads: (memory.reloads ?? 0) + 1 }),
};

export function leaseTrigger(host: Host, uplink: string, state: string): Trigger {
  const event = leaseEvent(startedAt(host), state, readVariables(state, host.env));
  if (isEmptyAdvertisement(state, event.variables)) return { adds: true };
  return {
    adds: true,
    note: (memory) => ({
      ...memory,
      renewals: (memory.renewals ?? 0) + Number(state !== 'ra-updated'),
      events: { ...memory.events, [uplink]: mergeEvents(memory.events[uplink], event) },
    }),
  };
}

/** `config` is the interface's options in JSON. */
export function setupTrigger(network: string, config: string): Trigger {
  const options = optionsFromJson(JSON.parse(config));
  if (options[AUTOMATIC]) return { adds: false };
  return { adds: false, note: (memory) => ({ ...memory, sections: { ...memory.sections, [network]: options } }) };
}

export function teardownTrigger(network: string): Trigger {
  return {
    adds: false,
    note(memory) {
      const { [network]: _gone, ...sections } = memory.sections;
      return { ...memory, sections };
    },
  };
}
