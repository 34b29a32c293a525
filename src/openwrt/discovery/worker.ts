/** The process that asks the line. It holds the lock only for its passes, and ends when no question is due. */
import { faultOf } from '../../errors';
import type { Host } from '../../host/host';
import { ask } from '../../provision/discovery/ask';
import { runDirectory } from '../../state/directory';
import { ANSWER_SUFFIX, FINDINGS_SUFFIX } from '../../state/findings';
import { sync } from '../sync';
import { log } from '../tools';
import { RULES_DIRECTORY } from '../uci/config';
import { toolNet } from './net';

/** Questions lead to others, as from HB46PP to a relay's name, but not for ever. */
const MOST_ROUNDS = 16;

export async function discover(host: Host): Promise<void> {
  // QuickJS exits if a promise rejects before it has a handler.
  await undefined;
  let hasNews = false;
  for (let round = 0; round < MOST_ROUNDS; round++) {
    // Without news, an interface that the owner took down stays down.
    const [errand] = sync(host, { adds: hasNews, asks: true });
    if (!errand) return;
    const { key, place, store } = errand;
    const [net, last] = [toolNet(host, place), store.get(key)];
    const finding = await ask(net, key, place, last);
    hasNews = !last || finding.value !== last.value;
    try {
      store.set(key, finding, net.now());
    } catch (error) {
      // A full flash is no reason to go without IPv4.
      log(host, 'warn', faultOf(error));
    }
  }
}

/** HB46PP 3.5: the owner can erase what is stored. */
export function forgetFindings(host: Host): void {
  for (const [directory, suffix] of [
    [RULES_DIRECTORY, ANSWER_SUFFIX],
    [runDirectory(host), FINDINGS_SUFFIX],
  ] as const) {
    for (const file of host.list(directory)) if (file.endsWith(suffix)) host.remove(`${directory}/${file}`);
  }
}
