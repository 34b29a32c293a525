/** The checks of the kernel against the plan. */

import { deviceSteps } from '../../kernel/device';
import { infixOf, type Program, programSteps } from '../../kernel/filters';
import { hasFraglistGro, needsPlainGro, plainGroDevices } from '../../kernel/gro';
import { findLink } from '../../kernel/observe';
import type { Step } from '../../kernel/step';
import { translates } from '../../map/modes';
import type { Finding } from '../check';
import { causeAndRemedy, fail, pass, warn, worst } from '../finding';
import type { Lan } from '../readings/lans';
import type { Subject } from '../subject';
import { isOnLink, isShaped, STILL_CARRIES } from './uplink';

export const todo = (steps: readonly Step[]): string => `mapce would ${steps.map(({ action }) => action).join(', ')}`;

/** If the last attempt to apply the line failed, the next would too, and its error holds the remedy. */
export function broken({ line: { problem }, platform }: Subject, cause: string): Finding {
  if (problem?.code !== 'not-applied') return fail(cause, platform.reapply);
  const [failure, remedy] = causeAndRemedy(problem.message, platform.reapply);
  return fail(`${cause}; the last attempt to apply the line ended because ${failure}`, remedy);
}

/** For a difference from the plan that a line may survive. */
export function drifted(subject: Subject, cause: string): Finding {
  const finding = broken(subject, cause);
  return subject.isCarrying()
    ? { ...finding, status: 'warn', message: `${finding.message}; ${STILL_CARRIES}` }
    : finding;
}

export function checkDevice(subject: Subject): Finding {
  const { host, plan, seen } = subject;
  const link = findLink(seen.links, plan.device);
  if (!link) return broken(subject, `the device ${plan.device} does not exist`);
  // The MTU has a check of its own.
  if (deviceSteps(host, { ...plan, mtu: link.mtu }, seen.links).length > 0) {
    return broken(subject, `${plan.device} or its peer ${plan.peer} is down, or has been altered`);
  }
  const steps = subject.differences('address');
  if (steps.length > 0) return broken(subject, `the address of ${plan.device} is not as planned: ${todo(steps)}`);
  return pass(`${plan.device} is up${plan.address ? ` with ${plan.address}` : ''}`);
}

function checkSettings(subject: Subject): Finding | undefined {
  const steps = subject.differences('settings');
  if (steps.length === 0) return undefined;
  const remedy = `${subject.platform.reapply}; if the setting changes back, look in /etc/sysctl.d`;
  const touches = (pattern: RegExp): boolean => steps.some(({ action }) => pattern.test(action));
  if (touches(/forward/) && !subject.forwards(subject.plan.device))
    return fail(`IPv4 forwarding is off, so nothing passes to or from the LAN: ${todo(steps)}`, remedy);
  const isFatal =
    (touches(/proxy_ndp/) && isOnLink(subject)) || (touches(/forward|rp_filter|disable_ipv6/) && !subject.isCarrying());
  return (isFatal ? fail : warn)(`kernel settings have changed: ${todo(steps)}`, remedy);
}

function checkLan(subject: Subject, { device, isUp }: Lan): Finding | undefined {
  if (!isUp) return fail(`the LAN device ${device} is down`, 'bring it up');
  if (subject.forwards(device)) return undefined;
  return fail(`IPv4 forwarding is off for ${device}`, `set net.ipv4.conf.${device.replaceAll('.', '/')}.forwarding=1`);
}

export function checkForwarding(subject: Subject): Finding {
  const lans = subject.overall(subject.lans().map((lan) => checkLan(subject, lan)));
  return worst([checkSettings(subject), lans]) ?? pass('it is on');
}

export function checkRuleset(subject: Subject): Finding {
  const { table } = subject.plan.nat;
  if (subject.differences('ruleset').length === 0) return pass(`the nftables table ${table} is as planned`);
  return broken(
    subject,
    `the nftables table ${table} is missing or altered, as after a flush of the firewall, so new flows get no NAT`,
  );
}

/** Whether the peer's programs are the planned ones, which leaves only the WAN's filter to differ. */
function lacksOnlyWanFilter({ host, plan, seen }: Subject): boolean {
  const onPeer = seen.filters.find(({ device, name }) => device === plan.peer && name?.includes(infixOf('out_slow')));
  const onWan = onPeer && {
    ...onPeer,
    device: plan.wan,
    name: onPeer.name?.replace(infixOf('out_slow'), infixOf('in_fast')),
  };
  return onWan !== undefined && programSteps(host, plan, { ...seen, filters: [...seen.filters, onWan] }).length === 0;
}

/** Only speed depends on it. */
function checkGro({ host, line, seen, plan }: Subject): Finding | undefined {
  if (!needsPlainGro(line)) return undefined;
  const cost = translates(plan.domain.relay)
    ? 'so bulk transfers cost about twice as much'
    : 'so downloads cost more, and crawl on Linux 6.12.114 or later';
  const isOnWan = hasFraglistGro(host, plan.wan);
  if (isOnWan === undefined && line.settings.plainGro)
    return warn(`ethtool is not installed and fraglist GRO stays on, ${cost}`, 'install ethtool');
  const device = isOnWan ? plan.wan : plainGroDevices(host, seen.links).find((each) => hasFraglistGro(host, each));
  if (!device) return undefined;
  return warn(
    `fraglist GRO is on again on ${device}, ${cost}`,
    `run "ethtool -K ${device} rx-gro-list off", and find what turns it on`,
  );
}

export function checkPrograms(subject: Subject): Finding {
  const attachment = checkAttachment(subject);
  return attachment.status === 'pass' ? (checkGro(subject) ?? attachment) : attachment;
}

function checkAttachment(subject: Subject): Finding {
  const { peer, wan } = subject.plan;
  const isWhole = subject.differences('programs').every(({ action }) => !action.startsWith('load '));
  if (!isWhole && !lacksOnlyWanFilter(subject)) {
    const isAttached = (program: Program): boolean =>
      subject.seen.filters.some(({ device, name }) => device === peer && name?.includes(infixOf(program)));
    return isAttached('out_slow') && isAttached('in_slow')
      ? drifted(subject, `the eBPF programs on ${peer} were loaded for another rule, MTU or gateway, or one is missing`)
      : broken(subject, `the eBPF programs on ${peer} are missing`);
  }
  if (isShaped(subject))
    return pass(`they are loaded; incoming packets pass the shaper on ${wan}, then the route to ${peer}`);
  if (isWhole && !subject.hasWanFilter()) return pass(`they are loaded on ${peer}; ${wan} is left to the shapers`);
  if (isWhole) return pass(`they are loaded on ${peer} and ${wan}`);
  return warn(
    `the filter on ${wan} is gone, so incoming packets take the slower route to ${peer}, through the firewall`,
    subject.platform.reapply,
  );
}
