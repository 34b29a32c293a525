/** The flow cache. Only speed depends on it, unless it skips a shaper. */
import { infixOf } from '../../kernel/filters';
import { describeOffload } from '../../status/render';
import { offloadStatus } from '../../status/status';
import type { Finding } from '../check';
import { causeAndRemedy, pass, warn } from '../finding';
import type { Subject } from '../subject';

/** Packets after which a cache that works has carried some. */
const ENOUGH = 10_000;

export function checkCache(subject: Subject): Finding | undefined {
  const { line, plan, seen, platform } = subject;
  if (!line.settings.offload) return undefined;
  const { devices, obstacles } = plan.cache;
  const [obstacle] = obstacles;
  const lingers = seen.filters.some(
    ({ device, name }) => name?.startsWith(`mapce${plan.slot}${infixOf('out_cache')}`) && !devices.includes(device),
  );
  if (obstacle && lingers)
    return warn(
      `it still runs, though ${causeAndRemedy(obstacle, '')[0]}`.replace(' is off', ' must be off'),
      platform.reapply,
    );
  if (obstacle) return warn(...causeAndRemedy(obstacle, ''));
  if (devices.length === 0)
    return warn('no LAN device was found for it', platform.configure(line, { offload: 'DEVICE' }));
  const counters = subject.totals();
  const status = offloadStatus(plan, counters);
  if (status.share > 0 || (counters?.tx_packets ?? 0) < ENOUGH) return pass(`it is ${describeOffload(status)}`);
  return warn(
    `it is on ${devices.join(', ')}, and has carried no packet yet`,
    'if that lasts, look for a flowtable, or for rules that mark or rewrite all packets, as mwan3 does',
  );
}
