/** The tree of checks. Walking it only reads, and sends nothing. */

import { faultOf } from '../errors';
import type { Host } from '../host/host';
import { observe } from '../kernel/observe';
import { lineNames, loadLine } from '../state/store';
import type { Check, CheckId, Diagnosis, Finding } from './check';
import { checkCache } from './checks/cache';
import { checkDrops } from './checks/drops';
import { checkFirewall } from './checks/firewall';
import { checkForwards } from './checks/forwards';
import { checkDevice, checkForwarding, checkPrograms, checkRuleset } from './checks/installation';
import { checkPool, checkTimeouts } from './checks/nat';
import { checkLease, checkOptions, checkRule, checkSubnet } from './checks/provisioning';
import { checkRoutes } from './checks/routes';
import { checkKernel, checkState, checkTools } from './checks/system';
import { checkTraffic } from './checks/traffic';
import { checkIPv6Forwarding, checkIPv6Route, checkMtu } from './checks/uplink';
import { causeAndRemedy, fail, skip } from './finding';
import { checkNatRules } from './firewall/snat';
import { once } from './once';
import type { Platform } from './platform';
import { Subject } from './subject';

/** A row follows its parent, and the parent's earlier descendants. A check without a finding is left out. */
type Row<T> = readonly [id: CheckId, check: (subject: T) => Finding | undefined, parent?: CheckId];

const LINE_CHECKS: readonly Row<Subject>[] = [
  ['lease', checkLease],
  ['options', checkOptions, 'lease'],
  ['rule', checkRule, 'options'],
  ['subnet', checkSubnet, 'rule'],
  ['forwards', checkForwards, 'rule'],
  ['upnp', ({ platform, line }) => platform.upnp?.(line), 'rule'],
  ['ipv6-route', checkIPv6Route, 'rule'],
  ['device', checkDevice, 'ipv6-route'],
  ['mtu', checkMtu, 'device'],
  ['forwarding', checkForwarding, 'device'],
  ['ipv6-forwarding', checkIPv6Forwarding, 'device'],
  ['routes', checkRoutes, 'device'],
  ['firewall', checkFirewall, 'device'],
  ['ruleset', checkRuleset, 'device'],
  ['nat', checkNatRules, 'ruleset'],
  ['timeouts', checkTimeouts, 'ruleset'],
  ['pool', checkPool, 'ruleset'],
  ['programs', checkPrograms, 'device'],
  ['cache', checkCache, 'programs'],
  ['traffic', checkTraffic, 'programs'],
  ['drops', checkDrops, 'programs'],
];

/** Those of things that few routers have. */
const OPTIONAL: readonly CheckId[] = ['upnp', 'cache'];

function routerChecks(platform: Platform): Row<Host>[] {
  return [
    ['tools', checkTools],
    ['kernel', checkKernel, 'tools'],
    ...(platform.config ? [['config', platform.config] as const] : []),
    ['state', (host) => checkState(host, platform)],
  ];
}

export const blocks = (check: Check | undefined): boolean => check?.status === 'fail' || check?.status === 'skip';

/** An error ends one check, not the diagnosis. */
function walk<T>(rows: readonly Row<T>[], subject: T, onError: (sentence: string) => Finding): Check[] {
  const checks = new Map<CheckId | undefined, Check>();
  const examine = ([id, check, parent]: Row<T>): Finding | undefined => {
    const above = checks.get(parent);
    if (above && blocks(above)) {
      return OPTIONAL.includes(id)
        ? undefined
        : skip(above.status === 'fail' ? `the check ${above.id} failed` : above.message);
    }
    try {
      return check(subject);
    } catch (error) {
      return onError(faultOf(error));
    }
  };
  for (const row of rows) {
    const finding = examine(row);
    if (finding) checks.set(row[0], { id: row[0], ...finding, parent: row[2] });
  }
  return [...checks.values()];
}

export function diagnose(host: Host, platform: Platform): Diagnosis {
  const failure = (sentence: string): Finding => fail(...causeAndRemedy(sentence, platform.reapply));
  const checks = walk(routerChecks(platform), host, failure);
  const router = (id: CheckId): Check | undefined => checks.find((check) => check.id === id);
  if (router('state')?.status === 'skip') return { checks };
  // Where a tool or the kernel is at fault, that has been said once.
  const cause = [router('tools'), router('kernel')].find(blocks);
  const onError = cause ? () => skip(`the check ${cause.id} failed`) : failure;
  const observation = once(() => observe(host));
  for (const line of lineNames(host).flatMap((name) => loadLine(host, name) ?? [])) {
    const own = walk(LINE_CHECKS, new Subject(host, platform, line, observation), onError);
    checks.push(...own.map((check) => ({ ...check, domain: line.name })));
  }
  return { checks };
}
