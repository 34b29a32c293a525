/** Where mapce's NAT and that of another firewall claim the same packets. */
import { formatPortRanges, hasPort } from '../../map/ports';
import { inRanges } from '../../plan/pool';
import type { Finding } from '../check';
import { fail, pass, warn, worst } from '../finding';
import type { Journey } from '../readings/journey';
import type { Subject } from '../subject';
import { exactly, spanOf, spanOfPrefix } from './match';
import { does, type Rule, type Translation, termOf } from './ruleset';
import { type Meeting, Trace } from './trace';

/** That of mapce's SNAT on a shared address. The first chain to translate a flow is the last to see it. */
const OWN_PRIORITY = 99;

const isSnat = ({ rule, base }: Meeting): boolean => base.hook === 'postrouting' && does(rule, /^(snat|masquerade)$/i);

function translationOf({ expr }: Rule): Translation {
  return expr.map(({ snat, masquerade }) => snat ?? masquerade).find(Boolean) ?? {};
}

function isForeign(
  {
    plan: {
      nat: { ipv4 },
    },
  }: Subject,
  rule: Rule,
): boolean {
  const [low, high] = spanOfPrefix(ipv4.address, ipv4.length);
  const address = spanOf(translationOf(rule).addr);
  return address !== undefined && (address[0] < low || address[1] > high);
}

function isReserved({ plan: { pool } }: Subject, rule: Rule): boolean {
  const [low = 0, high = 0] = spanOf(translationOf(rule).port) ?? [];
  return pool?.reserved.some(([from, to]) => from <= low && high <= to) ?? false;
}

/** Whether the rule runs in place of mapce's, and gives packets a source that the line cannot send from. */
function spoils(subject: Subject, { rule, base: { prio = 0 } }: Meeting): boolean {
  if (!subject.plan.pool) return isForeign(subject, rule);
  return prio <= OWN_PRIORITY && (isForeign(subject, rule) || !isReserved(subject, rule));
}

function spoilt({ ruleset, plan }: Subject, { rule }: Meeting): [cause: string, remedy: string] {
  const remedy = `keep it from ${plan.device}`;
  return [
    `${ruleset().describe(rule)} translates packets before mapce does, to a source that is not this line's, so they are dropped`,
    plan.pool ? `give its chain a priority of ${OWN_PRIORITY + 1} or more, or ${remedy}` : remedy,
  ];
}

/** The rules of NAT chains that any packet which leaves through the line may match. */
function rivals({ ruleset, plan }: Subject): Meeting[] {
  const { met } = new Trace(ruleset(), { version: 'ip', oif: plan.device, state: 'new' }).pass('postrouting');
  return met.filter(({ base }) => base.type === 'nat');
}

export function earlyNat(subject: Subject): [cause: string, remedy: string] | undefined {
  const meeting = rivals(subject).find((each) => isSnat(each) && spoils(subject, each));
  return meeting && spoilt(subject, meeting);
}

/** A rule that keeps some addresses from NAT, as for an IPsec policy. */
function exemption({ ruleset, plan }: Subject, { rule }: Meeting): Finding | undefined {
  const namesAddress = rule.expr.some(
    ({ match }) => match && /^[sd]addr$/.test(`${termOf(match.left).payload?.field}`),
  );
  if (!plan.pool || !namesAddress || !does(rule, /^accept$/)) return undefined;
  return warn(
    `mapce's NAT overrides ${ruleset().describe(rule)}, which switches NAT off, as a shared address can carry nothing without it`,
    `remove it, or route that traffic through a device other than ${plan.device}, such as a VPN's`,
  );
}

/** A plain masquerade asks for no more than mapce does. */
function overridden(subject: Subject, { rule, base: { prio = 0 } }: Meeting): Finding | undefined {
  const { line, platform, plan } = subject;
  const ports = spanOf(translationOf(rule).port);
  if (!plan.pool || prio <= OWN_PRIORITY || !(ports || isForeign(subject, rule))) return undefined;
  // mapce has one to the same ports for each forward, and for each of fw4's rules that it can honour.
  const isTwin = (own: Rule): boolean => `${spanOf(translationOf(own).port)}` === `${ports}`;
  if (!isForeign(subject, rule) && subject.ruleset().ownRules().some(isTwin)) return undefined;
  const cause = `mapce's NAT overrides ${subject.ruleset().describe(rule)}`;
  const remove = `remove it, or keep it from ${plan.device}`;
  if (!ports || isForeign(subject, rule)) return warn(`${cause}, whose address is not this line's`, remove);
  const { set, reserved } = plan.pool;
  if (!ports.every((port) => hasPort(set, port)) || ports[1] - ports[0] >= 2 ** (16 - set.offset - set.psidLength))
    return warn(`${cause}, whose ports are not all in the port set`, `give it a port of the set, or ${remove}`);
  const reserve = formatPortRanges([...line.settings.reserve, ports]);
  const first = ports.every((port) => inRanges(reserved, port)) ? '' : `${platform.configure(line, { reserve })}, and `;
  return warn(
    `${cause}, so its packets leave from the pool`,
    `${first}move the rule to a chain with a priority below ${OWN_PRIORITY}`,
  );
}

/** A DNAT that names no port, as for an exposed host. */
function exposure({ ruleset, plan: { device, pool }, domain }: Subject): Finding | undefined {
  const packet = {
    version: 'ip',
    iif: device,
    oif: '',
    protocol: 'tcp',
    destination: exactly(domain.ipv4.address),
  } as const;
  const { met } = new Trace(ruleset(), { ...packet, state: 'new' }).pass('prerouting');
  const rule = met.find((each) => each.isCertain && does(each.rule, /^dnat$/i))?.rule;
  if (!pool || !rule) return undefined;
  return warn(
    `${ruleset().describe(rule)} forwards every port, but only the reserved ones reach it, as NAT needs the others`,
    'forward single ports of the set instead',
  );
}

export function checkNatRules(subject: Subject): Finding {
  const { device, pool } = subject.plan;
  const isFatal = (meeting: Meeting): boolean =>
    meeting.isCertain && isSnat(meeting) && spoils(subject, meeting) && !(pool && meeting.base.prio === OWN_PRIORITY);
  const ruin = ({ route, met }: Journey): Finding | undefined => {
    // Only the first SNAT counts.
    const first = route?.device === device ? met.find((each) => isSnat(each) && each.isCertain) : undefined;
    return first && isFatal(first) ? fail(...spoilt(subject, first)) : undefined;
  };
  const findings = [
    subject.overall(subject.journeys().map(ruin)),
    ...rivals(subject).map((each) => (isSnat(each) ? overridden : exemption)(subject, each)),
    exposure(subject),
  ];
  return worst(findings) ?? pass("no other firewall's NAT is at odds with mapce's");
}
