/** Whether the line's routes are there, and where IPv4 really goes. */
import { outputLines } from '../../kernel/lines';
import { findLink, peersOf } from '../../kernel/observe';
import type { Finding } from '../check';
import { fail, pass, warn, worst } from '../finding';
import { latestSilence, readElsewhere } from '../readings/flows';
import { isRouted, type Journey, whose } from '../readings/journey';
import type { Subject } from '../subject';
import { broken, drifted, todo } from './installation';
import { isOnLink, isShaped } from './uplink';

const DISCARDS = /\b(blackhole|unreachable|prohibit)\b/;
const RULES = 'look at "ip rule" and "ip route show table all"';

function firstLine({ host }: Subject, words: string[], isWanted: (line: string) => boolean): string | undefined {
  for (const line of outputLines(host, ['ip', '-4', ...words])) {
    if (isWanted(line)) return line.replace(/\s+/g, ' ').trim();
  }
  return undefined;
}

function discarder(subject: Subject, address: string): string | undefined {
  const route = firstLine(subject, ['route', 'show', 'table', 'all', 'match', address], (line) => DISCARDS.test(line));
  const rule = route ? undefined : firstLine(subject, ['rule', 'show'], (line) => DISCARDS.test(line));
  return route ? `the route ${route}` : rule && `the policy rule ${rule}`;
}

function unrouted(subject: Subject, journey: Journey): Finding {
  const { line, platform, plan } = subject;
  const culprit = discarder(subject, journey.remote);
  if (culprit)
    return fail(`${culprit} discards IPv4 from ${whose(journey)}`, 'remove it, or start the VPN that it guards');
  const cause = `no route takes IPv4 from ${whose(journey)} to the internet`;
  if (line.settings.defaultRoute)
    return fail(cause, `${RULES}: a rule has to lead to the route through ${plan.device}`);
  return fail(
    cause,
    `add one through ${plan.device}, or ${platform.configure(line, { 'no-default-route': undefined })}`,
  );
}

/** Another device's route. Only the flows that took it can tell whether it carries anything. */
function detour(subject: Subject, journey: Journey, device: string): Finding {
  const { seen, line, plan, platform } = subject;
  const { gateway, table } = journey.route ?? {};
  const known = seen.routes.find(
    (each) => each.destination === 'default' && each.device === device && each.table === table,
  );
  const details = [
    gateway && `via ${gateway}`,
    device,
    known && `metric ${known.metric}`,
    known?.main === false && `table ${table}`,
  ];
  const cause = `IPv4 from ${whose(journey)} leaves by another route (${details.filter(Boolean).join(', ')})`;
  const lower = known?.main && known.metric > 0 && known.metric <= line.settings.metric;
  const remedy = `remove that route or give it a higher metric than this line's ${line.settings.metric}${lower ? `, or ${platform.configure(line, { metric: `${known.metric - 1}` })}` : ''}`;
  const link = findLink(seen.links, device);
  // Another line has checks of its own.
  if (link && ![...peersOf(seen.links).values()].some((peer) => peer.link === device)) {
    const flows = readElsewhere(subject, link);
    const { silent, isTelling } = latestSilence(subject, flows, () => readElsewhere(subject, link));
    const isUnproven = flows.answered.length === 0;
    if (link.flags.includes('NO-CARRIER')) return fail(`${cause}, whose device has no carrier`, remedy);
    if (isTelling || (isUnproven && silent.length > 0))
      return fail(
        `${cause}, and gets no answer there`,
        device === line.wan ? remedy : `repair that way out, or ${remedy}`,
      );
    if (isUnproven && device === line.wan)
      return fail(
        `${cause}, as DHCPv4 leaves one on a line without native IPv4, and no flow was answered there`,
        remedy,
      );
  }
  if (!line.settings.defaultRoute) return pass(`${cause}, as ${plan.device} is to have no default route`);
  return warn(
    `${cause}, so this line is only a standby`,
    `nothing, if that is meant, as with a VPN; otherwise ${remedy}`,
  );
}

function judge(subject: Subject, journey: Journey): Finding | undefined {
  const { lan, route, astray } = journey;
  if (!route) return undefined;
  if (!route.device || !isRouted(journey)) return unrouted(subject, journey);
  if (route.device !== subject.plan.device) return detour(subject, journey, route.device);
  if (!astray || !lan) return undefined;
  const culprit = astray.device ? undefined : discarder(subject, journey.host ?? lan.address);
  const fate = astray.device
    ? `are routed to ${astray.device}`
    : `are discarded by ${culprit ?? 'the routes, or by rp_filter'}`;
  return fail(
    `answers for ${whose(journey)} ${fate}`,
    `${RULES}: what comes from ${route.device} has to reach ${lan.device}`,
  );
}

function checkOwnRoutes(subject: Subject): Finding | undefined {
  const { plan, platform } = subject;
  const steps = subject.differences('routes');
  const missing = steps.filter(({ action }) => !/^(remove|stop) /.test(action));
  if (missing.length === 0)
    return steps.length > 0
      ? warn(`an earlier plan has left something behind: ${todo(steps)}`, platform.reapply)
      : undefined;
  const lacks = (text: string): boolean => missing.some(({ action }) => action.includes(text));
  const isVital =
    (lacks('default') &&
      subject.journeys().some(({ route }) => route?.type !== 'unicast' || route.device === plan.wan)) ||
    (lacks(plan.peer) && (isShaped(subject) || !subject.hasWanFilter())) ||
    (lacks('neighbour') && isOnLink(subject));
  return (isVital ? broken : drifted)(subject, `a route is missing or out of order: ${todo(steps)}`);
}

export function checkRoutes(subject: Subject): Finding {
  const { device } = subject.plan;
  const own = checkOwnRoutes(subject);
  if (own?.status === 'fail') return own;
  const journeys = subject.journeys();
  const findings = journeys.map((journey) => {
    const finding = judge(subject, journey);
    return finding?.status === 'fail' && journey.isRouteInDoubt
      ? warn(`unless a mark of the firewall picks another route, ${finding.message}`, `${finding.remedy}`)
      : finding;
  });
  const fine = subject.line.settings.defaultRoute
    ? `the IPv4 default route leads to ${device}`
    : 'they are as planned, without a default route';
  return worst([subject.overall(findings), own]) ?? pass(fine);
}
