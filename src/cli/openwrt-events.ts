/** What the hooks in files/ call. */
import { messageOf } from '../errors';
import type { Host } from '../host/host';
import { leaseTrigger, setupTrigger, teardownTrigger } from '../openwrt/events';
import { sync, type Trigger } from '../openwrt/sync';
import { log } from '../openwrt/tools';
import { type Command, UsageError } from './command';

export const isEvent = (verb = ''): boolean => ['lease', 'setup', 'teardown', 'sync'].includes(verb);

/** Nobody reads a hook's output, so a failure goes to the system log. */
export function fail(host: Host, error: unknown): number {
  log(host, 'err', messageOf(error));
  return 1;
}

function triggerOf(host: Host, [verb, first, second]: readonly string[]): Trigger {
  if (verb === 'lease' && first && second) return leaseTrigger(host, first, second);
  if (verb === 'setup' && first && second) return setupTrigger(first, second);
  if (verb === 'teardown' && first) return teardownTrigger(first);
  if (verb === 'sync') return { adds: first === 'ifup' || first === 'ifupdate' || first === 'timer' };
  throw new UsageError("this command is for OpenWrt's scripts");
}

export const openwrtEvent: Command = {
  usage:
    'lease INTERFACE STATE | setup INTERFACE JSON | teardown INTERFACE | sync [CAUSE] | reload | discover | forget | rpcd …',
  flags: {},
  takesPositionals: true,
  run(host, { positionals }) {
    const trigger = triggerOf(host, positionals);
    try {
      sync(host, trigger);
      return 0;
    } catch (error) {
      return fail(host, error);
    }
  },
};
