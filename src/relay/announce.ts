/** Keeps BIRD's announcement in step with the relay's health. Traffic does not depend on this process. */
import { faultOf } from '../errors';
import type { Host } from '../host/host';
import { setAnnounced } from './bird';
import { relayProblems } from './health';
import { observeRelay } from './kernel/observe';
import { despiteChange } from './status';

const NAP_MILLISECONDS = 100;
const NAPS_BETWEEN_CHECKS = 10;

/** A check that cannot be made has failed. */
export function checkRelay(host: Host): string[] {
  try {
    return despiteChange(() => relayProblems(host, observeRelay(host)));
  } catch (error) {
    return [faultOf(error)];
  }
}

/** BIRD is told each time, so that one that has restarted catches up. Returns what to log. */
function tell(host: Host, socket: string | undefined, problem: string | undefined): string {
  try {
    setAnnounced(host, socket, problem === undefined);
    return problem === undefined ? 'announced: the relay is healthy' : `withdrawn: ${problem}`;
  } catch (error) {
    return faultOf(error);
  }
}

/** Runs until a signal ends it, and then withdraws the relay. */
export async function announce(host: Host, socket: string | undefined): Promise<void> {
  const signals = host.deferSignals();
  let logged = '';
  for (let naps = 0; !(await signals.arrived()); naps++) {
    if (naps % NAPS_BETWEEN_CHECKS === 0) {
      const message = tell(host, socket, checkRelay(host)[0]);
      if (message !== logged) host.out(`${message}\n`);
      logged = message;
    }
    host.sleep(NAP_MILLISECONDS);
  }
  host.out(`${tell(host, socket, 'the health check is stopping')}\n`);
  signals.release();
}
