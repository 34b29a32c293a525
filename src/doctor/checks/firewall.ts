/** Whether other programs' firewall rules let IPv4 pass. */
import type { Finding } from '../check';
import { fail, pass, warn, worst } from '../finding';
import { exactly, spanOf } from '../firewall/match';
import { does, type Rule, termOf } from '../firewall/ruleset';
import { Trace } from '../firewall/trace';
import { type Journey, journeyOf, type Service, travel, whose } from '../readings/journey';
import type { Subject } from '../subject';
import { isShaped } from './uplink';

const UDP: Service = { protocol: 'udp' };
const DNS: Service = { protocol: 'udp', destinationPort: exactly(53) };

function untracked({ ruleset, plan }: Subject, rule: Rule): [cause: string, remedy: string] {
  return [
    `${ruleset().describe(rule)} exempts packets from connection tracking, and untracked packets cannot get ${plan.pool ? 'a port of the set' : 'NAT'}`,
    `remove that rule, or keep it from what goes through ${plan.device}, as by limiting it to the LAN's addresses`,
  ];
}

/** A rule that may exempt some packet of the line's. Those for traffic within the router or the LAN cannot. */
export function untrackedCulprit(subject: Subject): [cause: string, remedy: string] | undefined {
  const { device } = subject.plan;
  const isLocal = ({ expr }: Rule): boolean =>
    expr.some(({ match }) => {
      const field = match?.op === '==' ? termOf(match.left).payload?.field : undefined;
      const [low = -1] = (field === 'daddr' && spanOf(match?.right)) || [];
      return low >>> 24 === 127 || subject.lans().some(({ subnet }) => low >= subnet[0] && low <= subnet[1]);
    });
  const traces = [
    new Trace(subject.ruleset(), { version: 'ip', iif: '', oif: device }).pass('output'),
    ...subject
      .lans()
      .map((lan) => new Trace(subject.ruleset(), { version: 'ip', iif: lan.device, oif: '' }).pass('prerouting')),
  ];
  // iptables-nft hides whether its CT target says --notrack.
  const rule = traces
    .flatMap(({ met }) => met)
    .find((each) => does(each.rule, /^(notrack|CT)$/) && !isLocal(each.rule))?.rule;
  return rule && untracked(subject, rule);
}

function blocked(subject: Subject, journey: Journey, what = 'IPv4'): Finding | undefined {
  const { stop, stopsAnswer, route, lan } = journey;
  if (!stop) return undefined;
  const { plan, platform, line } = subject;
  const way = route?.device ?? plan.device;
  const cause = `${subject.ruleset().describe(stop)} stops ${stopsAnswer ? `the answers to ${what}` : what} from ${whose(journey)}`;
  const zone =
    lan && way === plan.device && !stopsAnswer ? platform.zoneFault?.(line, lan.device, stop.table) : undefined;
  if (zone) return fail(`${zone.cause}, so ${cause}`, zone.remedy);
  const passage = stopsAnswer
    ? `established flows in from ${way}`
    : `${lan ? `what comes from ${lan.device} ` : 'it '}out through ${way}`;
  return fail(cause, `change that firewall to let ${passage}`);
}

/** The router's own packets need no NAT on a whole address. */
function exempted(subject: Subject, { met, route, lan }: Journey): Finding | undefined {
  const { device, pool, nat } = subject.plan;
  const meetings =
    route?.device === device && (pool || (lan && nat.enabled)) ? met.filter(({ rule }) => does(rule, /^notrack$/)) : [];
  const meeting = meetings.find(({ isCertain }) => isCertain) ?? meetings[0];
  return meeting && (meeting.isCertain ? fail : warn)(...untracked(subject, meeting.rule));
}

const asWarning = (finding: Finding | undefined): Finding | undefined => finding && { ...finding, status: 'warn' };

/** Without the web there is no IPv4 to speak of. The loss of other traffic is a warning. */
function examine(subject: Subject, web: Journey): Finding | undefined {
  const other = travel(subject, { lan: web.lan, host: web.host, remote: web.remote }, web.lan ? UDP : DNS);
  const lesser = exempted(subject, other) ?? blocked(subject, other, web.lan ? 'UDP' : 'DNS queries');
  return worst([exempted(subject, web), blocked(subject, web), asWarning(lesser)]);
}

/** Answers that the WAN's filter does not take reach the peer device as forwarded IPv6. */
function forwardedAsIPv6(subject: Subject): Finding | undefined {
  const { wan, peer } = subject.plan;
  if (subject.hasWanFilter() && !isShaped(subject)) return undefined;
  // Conntrack has not seen the way out, so to it they are no answers.
  const trace = new Trace(subject.ruleset(), { version: 'ip6', iif: wan, oif: '', state: 'new', mark: 0, flowMark: 0 });
  const { stop } = trace.pass('prerouting').pass('forward', () => ({ oif: peer }));
  return (
    stop &&
    fail(
      `incoming packets are forwarded as IPv6, and ${subject.ruleset().describe(stop)} stops them`,
      `let the firewall forward from ${wan} to ${peer}`,
    )
  );
}

export function checkFirewall(subject: Subject): Finding {
  const journeys = subject.journeys();
  const findings = [
    subject.overall(journeys.map((journey) => examine(subject, journey))),
    forwardedAsIPv6(subject),
    journeys.some(({ lan }) => lan) ? asWarning(examine(subject, journeyOf(subject))) : undefined,
  ];
  return worst(findings) ?? pass('no rule of nftables stops the way out, or the answers');
}
