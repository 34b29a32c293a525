/** Tells a dead line from an idle one, by the counters and by which flows were answered. */
import { isMapMode, translates } from '../../map/modes';
import { hasPort } from '../../map/ports';
import { relayText, summarize } from '../../map/summary';
import { plural } from '../../status/render';
import type { Finding } from '../check';
import { fail, pass, skip, warn } from '../finding';
import { rivalSets } from '../probe/alternatives';
import {
  type Flows,
  latestSilence,
  type Outgoing,
  RECENT_SECONDS,
  readOutgoing,
  type Silence,
  silenceWithin,
  TELLING,
} from '../readings/flows';
import type { Subject } from '../subject';
import { prefixOfRelay } from './provisioning';
import { isShaped } from './uplink';

const PROBE = 'run "mapce doctor --probe ADDRESS" with an IPv4 address that answers pings';
const ANSWER_MILLISECONDS = 1000;
/** More than this within one look are no retransmissions. */
const FEW_PACKETS = 10;

/** The likeliest reason why nothing returns, and what to do about it. */
function suspicion(subject: Subject): [hint: string, remedy: string] {
  const { line, domain, platform } = subject;
  const others = `; if that does not help, ${PROBE}`;
  const { before, after } = subject.watch();
  const rejected = after.drops.relay_rejected > 0 ? '; the relay reports that it refuses our address or port' : '';
  if (after.relay_unreachable > 0 && after.drops.relay_rejected === before.drops.relay_rejected) {
    return [
      `; the IPv6 network has reported that it cannot reach the relay ${relayText(summarize(domain))}`,
      "compare the relay's address with what your provider publishes; if it is right, tell them that their relay is down",
    ];
  }
  if (prefixOfRelay(domain)) return [`${rejected}; the subnet bits explain that`, 'use the first subnet of the prefix'];
  if (domain.ports.psidLength > 0 && platform.lacksOffset?.(line)) {
    const hint = `; odhcp6c reported no PSID offset, so ${domain.ports.offset} is assumed, but it loses the offset of a rule that the server pads with zero bytes`;
    return [rejected + hint, platform.configure(line, { offset: '0' }) + others];
  }
  if (rejected) return [rejected, `${PROBE}, to find the offset and identifier that the relay expects`];
  if (!translates(domain.relay) && line.settings.encapLimit !== undefined) {
    return [
      '; they carry an encapsulation limit, which some relays drop',
      platform.configure(line, { 'encap-limit': undefined }) + others,
    ];
  }
  if (isShaped(subject)) {
    return [
      '; behind SQM, answers pass the firewall as forwarded IPv6',
      `let it forward from ${line.wan} to ${subject.plan.peer}${others}`,
    ];
  }
  if (domain.relay.mode === 'ipip6')
    return [
      '; the usual cause is a wrong interface_id, or a provider that has not been told the prefix',
      "compare the rule and the update URL with your provider's letter",
    ];
  if (!isMapMode(domain.relay.mode))
    return [
      '; the usual cause is a relay that does not serve this line',
      'compare the relay with what your provider publishes',
    ];
  return ['; the usual cause is a wrong PSID offset, interface identifier or relay address', PROBE];
}

function dead(subject: Subject, symptom: string): Finding {
  const [hint, remedy] = suspicion(subject);
  return fail(symptom + hint, remedy);
}

/** With a wrong offset some flows still work: those whose port happens to lie in the right set too. */
function wrongOffset({ domain, line, platform, flows }: Subject): Finding | undefined {
  const { answered, silent } = flows();
  if (answered.length < TELLING || silent.length < TELLING) return undefined;
  const rival = rivalSets(domain.ports).find((set) => {
    const isInside = ({ port = 0 }: Outgoing): boolean => hasPort(set, port);
    const failsOutside = silent.filter((flow) => !isInside(flow) && answered.some(({ host }) => host === flow.host));
    return answered.every(isInside) && failsOutside.length >= TELLING;
  });
  if (!rival) return undefined;
  const cause = `only ${answered.length} of ${answered.length + silent.length} flows got an answer, all on ports that offset ${rival.offset} would give too, so the relay uses that offset and not ${domain.ports.offset}`;
  return fail(cause, platform.configure(line, { offset: `${rival.offset}` }));
}

/** An error leaves no trace on a flow that had been answered before, so its time is unknown unless it hit a new one. */
function judgeRest(subject: Subject): Finding {
  const reports = subject.watch().after.relay_unreachable;
  if (reports === 0 || subject.flows().silent.length > 0) return pass(`the line is idle now; ${totals(subject)}`);
  return warn(`the line is idle now, and for ${plural(reports, 'packet')} the relay has been unreachable`, PROBE);
}

/** For a line that has received packets, but no answer just now. */
function judgeSilence(subject: Subject): Finding {
  const { before, after } = subject.watch();
  const { answered } = subject.flows();
  const isSending = after.tx_packets > before.tx_packets;
  // What leaves keeps an answered flow fresh too, so its idle time says nothing while packets leave.
  const { silent, isTelling } = isSending ? silenceWithin(subject.flows(), RECENT_SECONDS) : subject.silence();
  if (silent.length === 0 && !isSending) return judgeRest(subject);

  const newest =
    silent.length > 0
      ? `the newest ${silent.length > 1 ? `${silent.length} flows` : 'flow'} got no answer`
      : 'what leaves now gets no answer';
  const past = answered.length > 0 ? 'the line worked earlier' : 'packets have come in before';
  const isRefused =
    after.drops.relay_rejected > before.drops.relay_rejected || after.relay_unreachable > before.relay_unreachable;
  if (isTelling || isRefused) return dead(subject, `${past}, but ${newest}`);
  return warn(`${past}, and ${newest}, which may be the other end's doing`, PROBE);
}

/** For a line from which nothing has left. */
function judgeStillness(subject: Subject): Finding {
  const { silent, isTelling } = subject.silence();
  if (!isTelling || (silent[0]?.idleSeconds ?? 0) >= RECENT_SECONDS)
    return skip('the line is idle: no packet has left yet', `to test it, ${PROBE}`);
  const { device } = subject.plan;
  return fail(
    `${plural(silent.length, 'flow')} began, but no packet has left through ${device}`,
    `see the check drops, and look for a shaper or filter that drops them with "tc -s qdisc show dev ${device}"`,
  );
}

function totals(subject: Subject): string {
  const { tx_packets, rx_packets } = subject.watch().after;
  return `${plural(tx_packets, 'packet')} left and ${rx_packets} came in`;
}

/**
 * If only the way out is dead, servers go on retransmitting, which keeps open connections fresh. The second look gives
 * flows that had just begun the time to be answered.
 */
function oneWay(subject: Subject): Finding | undefined {
  const { before, after } = subject.watch();
  if (after.answers - before.answers > FEW_PACKETS) return undefined;
  const closed = (flows: Flows): Flows => ({ ...flows, answered: flows.answered.filter(({ isOpen }) => !isOpen) });
  const read = (): Flows => closed(readOutgoing(subject));
  const tells = ({ lostServices, silent }: Silence): boolean =>
    lostServices > 1 && (silent[0]?.idleSeconds ?? 0) < RECENT_SECONDS;
  if (!tells(latestSilence(subject, closed(subject.flows()), read, tells))) return undefined;
  subject.host.sleep(ANSWER_MILLISECONDS);
  const silence = latestSilence(subject, read(), read, tells);
  return tells(silence)
    ? dead(subject, `the line worked earlier, but the newest ${silence.silent.length} flows got no answer`)
    : undefined;
}

export function checkTraffic(subject: Subject): Finding {
  const { before, after } = subject.watch();
  if (after.tx_packets === 0) return judgeStillness(subject);
  if (after.rx_packets === after.errors_received) {
    if (after.tx_packets === 1 && after.drops.relay_rejected + after.relay_unreachable === 0)
      return warn('one packet has left, and got no answer', PROBE);
    const result = after.rx_packets > 0 ? 'only ICMP errors have' : 'none has';
    return dead(subject, `${plural(after.tx_packets, 'packet')} left, and ${result} returned`);
  }
  const { answered, silent } = subject.flows();
  // Scanners reach the reserved ports of a dead line too, so what comes in counts only if some flow has an answer.
  const isReceiving = after.answers > before.answers && (answered.length > 0 || silent.length === 0);
  const finding =
    wrongOffset(subject) ?? (isReceiving ? pass(`packets return; ${totals(subject)}`) : judgeSilence(subject));
  return finding.status === 'fail' ? finding : (oneWay(subject) ?? finding);
}
