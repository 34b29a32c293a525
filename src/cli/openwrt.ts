/** What the scripts in files/ call. */
import type { Host } from '../host/host';
import { discover, forgetFindings } from '../openwrt/discovery/worker';
import { RELOAD } from '../openwrt/events';
import { loadMemory } from '../openwrt/memory';
import { callMethod, listMethods } from '../openwrt/rpcd/protocol';
import { sync } from '../openwrt/sync';
import { type Command, printJson } from './command';
import { fail, openwrtEvent } from './openwrt-events';

function reload(host: Host): number {
  sync(host, RELOAD);
  const { errors } = loadMemory(host);
  for (const error of errors) host.err(`mapce: ${error}\n`);
  return errors.length > 0 ? 1 : 0;
}

export const openwrt: Command = {
  ...openwrtEvent,
  run(host, args) {
    const [verb, first, second] = args.positionals;
    if (verb === 'discover')
      return discover(host).then(
        () => 0,
        (error) => fail(host, error),
      );
    if (verb === 'forget') forgetFindings(host);
    if (verb === 'reload' || verb === 'forget') return reload(host);
    if (verb !== 'rpcd') return openwrtEvent.run(host, args);
    printJson(host, first === 'list' ? listMethods() : callMethod(host, second ?? ''));
    return 0;
  },
};
