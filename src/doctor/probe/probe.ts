/** `doctor --probe`: the only part of the doctor that sends packets, and that changes the kernel for a moment. */

import { faultOf, MapceError } from '../../errors';
import type { Host, Signals } from '../../host/host';
import { observe } from '../../kernel/observe';
import { inspect, reconcile } from '../../kernel/reconcile';
import { formatIPv4, parseIPv4 } from '../../map/address';
import type { Plan } from '../../plan/plan';
import type { Line } from '../../state/line';
import { takeLock } from '../../state/lock';
import { loadLine } from '../../state/store';
import type { Check, Diagnosis, Finding } from '../check';
import { blocks, diagnose } from '../diagnose';
import { causeAndRemedy, fail, pass, skip, warn } from '../finding';
import { once } from '../once';
import type { Platform } from '../platform';
import { RECENT_SECONDS } from '../readings/flows';
import { Subject } from '../subject';
import { type Alternative, alternativesTo, provesOffset } from './alternatives';
import { forgetAnswers, localAddresses, ping } from './ping';

const TRIES = { own: 3, alternative: 2, large: 2 };
const RESTORE_TRIES = 3;
/** A ping cannot leave unless these hold, and applying the line again would hide their fault. */
const PREREQUISITES: readonly Check['id'][] = ['routes', 'ruleset', 'programs'];

class Interrupted extends MapceError {}

interface Probe {
  readonly host: Host;
  readonly platform: Platform;
  readonly target: string;
  readonly signals: Signals;
}

export function parseTarget(host: Host, text: string): string {
  const address = parseIPv4(text.trim());
  const target = formatIPv4(address);
  const first = address >>> 24;
  if (first > 0 && first !== 127 && first < 224 && !localAddresses(host).includes(target)) return target;
  throw new MapceError(`${target} is not on the other side of the line; name a host on the IPv4 internet`);
}

/** It comes first in each async function that can throw: QuickJS exits if one rejects before its first await. */
async function stopIfAsked({ signals }: Probe): Promise<void> {
  if (await signals.arrived()) throw new Interrupted('the probe was interrupted; the configuration is as it was');
}

async function answers(probe: Probe, plan: Plan, tries: number, size?: number): Promise<boolean> {
  for (let left = tries; left > 0; left--) {
    await stopIfAsked(probe);
    if (ping(probe.host, plan, probe.target, size)) return true;
  }
  return false;
}

/** Ctrl-C also ends the tool that is running just then, so one failure is no reason to give up. */
function restore(host: Host, line: Line): void {
  for (let left = RESTORE_TRIES; ; ) {
    try {
      reconcile(host, line, { transient: true });
      return;
    } catch (error) {
      if (--left === 0) throw new MapceError(`the line could not be restored: ${faultOf(error)}`);
    }
  }
}

async function findWorking(
  probe: Probe,
  line: Line,
  alternatives: readonly Alternative[],
): Promise<Alternative | undefined> {
  const { host, target } = probe;
  try {
    for (const alternative of alternatives) {
      await stopIfAsked(probe);
      reconcile(host, alternative.line, { transient: true });
      const plan = inspect(host, alternative.line).plan as Plan;
      if (!(await answers(probe, plan, TRIES.alternative))) continue;
      forgetAnswers(host, plan, target);
      return alternative;
    }
    return undefined;
  } finally {
    restore(host, line);
  }
}

/** Trials interrupt a line, which a mistyped address must not do to one that works. */
function carriesOtherTraffic(subject: Subject, target: string): boolean {
  const { before, after } = subject.watch();
  const isProof = (port?: number): boolean => port === undefined || provesOffset(subject.domain.ports, port);
  return (
    after.answers > before.answers &&
    subject
      .flows()
      .answered.some(({ host, idleSeconds, port }) => host !== target && idleSeconds < RECENT_SECONDS && isProof(port))
  );
}

async function probeLine(probe: Probe, line: Line): Promise<Finding> {
  const { host, platform, target } = probe;
  await stopIfAsked(probe);
  const subject = new Subject(
    host,
    platform,
    line,
    once(() => observe(host)),
  );
  const { plan, domain } = subject;
  if (await answers(probe, plan, TRIES.own)) {
    if (await answers(probe, plan, TRIES.large, plan.mtu))
      return pass(`${target} answers, also to a packet of the full MTU of ${plan.mtu}`);
    return warn(
      `${target} answers small pings but not one of the full MTU of ${plan.mtu}, so large packets may vanish on the way`,
      `if another address shows the same, ${platform.configure(line, { mtu: 'N' })}, with a smaller N`,
    );
  }
  if (carriesOtherTraffic(subject, target))
    return warn(
      `${target} does not answer, but other hosts do, so no other setting was tried`,
      'probe an address that answers pings',
    );
  const alternatives = alternativesTo(line, domain);
  const working = await findWorking(probe, line, alternatives);
  if (working)
    return fail(
      `${target} does not answer with the present setting, but does with ${working.description}`,
      platform.configure(line, working.change),
    );
  const tried = alternatives.map(({ description }) => `, nor with ${description}`).join('');
  return fail(
    `${target} does not answer with the present setting${tried}`,
    'check that this address answers pings and that IPv6 works; then compare prefix, rule and relay with what your provider publishes',
  );
}

async function probeDomain(probe: Probe, name: string, checks: readonly Check[]): Promise<Finding> {
  const own = checks.filter(({ domain }) => domain === undefined || domain === name);
  const line = loadLine(probe.host, name);
  // Without a route to the relay, the line could not be restored after a trial.
  const hinders = (check: Check): boolean =>
    check.id === 'ipv6-route' ? check.status !== 'pass' : PREREQUISITES.includes(check.id) && blocks(check);
  if (!line?.domain || own.some(hinders)) {
    return skip('nothing was sent, as a failed check has to be mended first');
  }
  try {
    return await probeLine(probe, line);
  } catch (error) {
    if (error instanceof Interrupted) throw error;
    const sentence = faultOf(error);
    if (!sentence.includes('restored')) await stopIfAsked(probe);
    return fail(...causeAndRemedy(sentence, probe.platform.reapply));
  }
}

async function probeAll(probe: Probe): Promise<Diagnosis> {
  const { host, platform } = probe;
  await stopIfAsked(probe);
  let { checks } = diagnose(host, platform);
  const findings = new Map<string | undefined, Finding>();
  for (const { id, domain } of checks) {
    if (id === 'lease' && domain) findings.set(domain, await probeDomain(probe, domain, checks));
  }
  await stopIfAsked(probe);
  // An answer is news to the checks of the traffic.
  if ([...findings.values()].some(({ status }) => status === 'pass')) ({ checks } = diagnose(host, platform));
  return {
    checks: checks.flatMap((check, index): Check[] => {
      const { domain } = check;
      const finding = domain === checks[index + 1]?.domain ? undefined : findings.get(domain);
      return finding ? [check, { id: 'probe', ...finding, parent: 'programs', domain }] : [check];
    }),
  };
}

/** Holds the lock throughout, so that no renewal meets a trial. The stored lines stay the user's own. */
export async function diagnoseAndProbe(host: Host, platform: Platform, target: string): Promise<Diagnosis> {
  // QuickJS exits if a promise rejects before it has a handler, which `Promise.finally` provokes too.
  await undefined;
  const release = takeLock(host);
  const signals = host.deferSignals();
  try {
    return await probeAll({ host, platform, target, signals });
  } finally {
    release();
    signals.release();
  }
}
