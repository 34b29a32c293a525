/** What the scripts in files/ call. */

import { messageOf } from '../errors';
import type { Host } from '../host/host';
import { discover, forgetFindings } from '../openwrt/discovery/worker';
import { leaseTrigger, RELOAD, setupTrigger, teardownTrigger } from '../openwrt/events';
import { loadMemory } from '../openwrt/memory';
import { callMethod, listMethods } from '../openwrt/rpcd/protocol';
import { sync, type Trigger } from '../openwrt/sync';
import { log } from '../openwrt/tools';
import { type Command, printJson, UsageError } from './command';

/** Nobody reads a hook's output, so a failure goes to the system log. */
function fail(host: Host, error: unknown): number {
  log(host, 'err', messageOf(error));
  return 1;
}

function handle(host: Host, trigger: Trigger): number {
  try {
    sync(host, trigger);
    return 0;
  } catch (error) {
    return fail(host, error);
  }
}

function reload(host: Host): number {
  sync(host, RELOAD);
  const { errors } = loadMemory(host);
  for (const error of errors) host.err(`mapce: ${error}\n`);
  return errors.length > 0 ? 1 : 0;
}

export const openwrt: Command = {
  usage:
    'lease INTERFACE STATE | setup INTERFACE JSON | teardown INTERFACE | sync [CAUSE] | reload | discover | forget | rpcd …',
  flags: {},
  takesPositionals: true,
  run(host, { positionals: [verb, first, second] }) {
    if (verb === 'lease' && first && second) return handle(host, leaseTrigger(host, first, second));
    if (verb === 'setup' && first && second) return handle(host, setupTrigger(first, second));
    if (verb === 'teardown' && first) return handle(host, teardownTrigger(first));
    if (verb === 'sync') return handle(host, { adds: first === 'ifup' || first === 'ifupdate' || first === 'timer' });
    if (verb === 'discover')
      return discover(host).then(
        () => 0,
        (error) => fail(host, error),
      );
    if (verb === 'forget') forgetFindings(host);
    if (verb === 'reload' || verb === 'forget') return reload(host);
    if (verb !== 'rpcd') throw new UsageError("this command is for OpenWrt's scripts");
    printJson(host, first === 'list' ? listMethods() : callMethod(host, second ?? ''));
    return 0;
  },
};
