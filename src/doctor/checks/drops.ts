/** Which of the data plane's drops point to a fault. The others are the internet's background noise. */
import { type Counters, DROPS, type DropReason } from '../../datapath/counters';
import type { Finding } from '../check';
import { fail, pass, warn } from '../finding';
import { earlyNat } from '../firewall/snat';
import type { Subject } from '../subject';
import { untrackedCulprit } from './firewall';

const NAT_REMEDY =
  'look for a NAT rule that runs before priority 99, a rule that exempts packets from tracking, or a flush of the firewall';

const REMEDIES: Readonly<Partial<Record<DropReason, string>>> = {
  relay_rejected: 'run "mapce doctor --probe ADDRESS" to find the offset and identifier that the relay expects',
  wrong_port: "compare the PSID and its offset with your provider's",
  wrong_address: "compare the rule's IPv4 prefix and EA length with your provider's",
  unknown_source: "compare the relay's address or the DMR with your provider's",
  not_translated: NAT_REMEDY,
  source_port: NAT_REMEDY,
  no_ports: 'make the VPN use UDP (NAT traversal), or run it over IPv6',
  kernel_refused: 'check that the router has free memory; if it has, report this with "mapce doctor --report"',
};

/** Anyone on the internet can cause a few of these. They tell of a fault only as a share of what comes in. */
const FROM_OUTSIDE: readonly DropReason[] = ['wrong_port', 'wrong_address', 'unknown_source'];
const NOISE = { packets: 10, share: 0.05 };

function isFault({ drops, rx_packets }: Counters, reason: DropReason): boolean {
  return drops[reason] > (FROM_OUTSIDE.includes(reason) ? NOISE.packets + NOISE.share * rx_packets : 0);
}

export function checkDrops(subject: Subject): Finding {
  const { before, after } = subject.watch();
  const reasons = (Object.keys(DROPS) as DropReason[]).filter((reason) => after.drops[reason] > 0);
  const faults = (Object.keys(REMEDIES) as DropReason[]).filter((reason) => isFault(after, reason));
  if (faults.length === 0) {
    const counts = reasons.map((reason) => `${after.drops[reason]} ${reason}`);
    return pass(counts.length > 0 ? `none that points to a fault (${counts.join(', ')})` : 'none');
  }
  const causes = faults.map((reason) => `${after.drops[reason]} ${reason} (${DROPS[reason]})`);
  const remedies = new Set(faults.map((reason) => REMEDIES[reason]));
  const culprit = remedies.has(NAT_REMEDY) ? (untrackedCulprit(subject) ?? earlyNat(subject)) : undefined;
  if (culprit) causes.push(`probably because ${culprit[0]}`);
  const remedy = [...remedies].map((each) => (each === NAT_REMEDY && culprit ? culprit[1] : each)).join('; ');
  const isRefusedNow = after.drops.relay_rejected > before.drops.relay_rejected;
  if (isRefusedNow) return fail(`the relay is refusing packets now: ${causes.join(', ')}`, remedy);
  return warn(`since the line came up: ${causes.join(', ')}`, `if the numbers grow, ${remedy}`);
}
