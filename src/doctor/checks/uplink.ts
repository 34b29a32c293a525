/** The checks of the IPv6 path that the line's packets take. */

import { CONSTANTS } from '../../datapath/layout';
import { faultOf } from '../../errors';
import { describeWan, findLink } from '../../kernel/observe';
import { readSysctl } from '../../kernel/sysctl';
import { query } from '../../kernel/tools';
import { contains6, formatIPv6, parseIPv6, prefix6 } from '../../map/address';
import type { IPv6 } from '../../map/types';
import { mtuConflict, overhead } from '../../plan/plan';
import { chooseNextHop } from '../../plan/wan';
import { plural } from '../../status/render';
import type { Finding } from '../check';
import { causeAndRemedy, fail, pass, warn } from '../finding';
import type { Subject } from '../subject';

const IPV6_MIN_MTU = 1280;
export const STILL_CARRIES = 'for now, flows are answered all the same';

/** By default the kernel solicits a neighbour for three seconds before it gives up (RFC 4861 10). */
const RESOLUTION = { looks: 16, milliseconds: 250 };

/** While packets keep coming, a dead gateway is solicited anew as soon as it has failed, and so stays INCOMPLETE. */
function isSilent({ host, line }: Subject, gateway: string): boolean {
  for (let looks = RESOLUTION.looks; ; host.sleep(RESOLUTION.milliseconds)) {
    const [entries] = query(host, ['ip'], [`neighbour show to ${gateway}`]) as { dev: string; state?: string[] }[][];
    const state = entries?.find(({ dev }) => dev === line.wan)?.state ?? [];
    if (!state.includes('INCOMPLETE')) return state.includes('FAILED');
    if (looks-- === 0) return true;
  }
}

export function checkIPv6Route(subject: Subject): Finding {
  const { host, seen, line, domain } = subject;
  const wan = describeWan(host, seen, line.wan, domain);
  const flags = findLink(seen.links, wan.name)?.flags ?? [];
  if (!flags.includes('UP')) return fail(`${wan.name} is down`, 'bring it up');
  if (flags.includes('NO-CARRIER')) return fail(`${wan.name} has no carrier`, 'check the cable and the modem');
  let hop: IPv6 | undefined;
  try {
    hop = chooseNextHop(wan, domain, line.settings.gateway).gateway;
  } catch (error) {
    // The programs keep the gateway that they were loaded with.
    const [cause, remedy] = causeAndRemedy(faultOf(error), '');
    return subject.isCarrying() ? warn(`${cause}; ${STILL_CARRIES}`, remedy) : fail(cause, remedy);
  }
  if (hop === undefined || !wan.ethernet) return pass(`${wan.name} leads to the relay`);
  const gateway = formatIPv6(hop);
  if (!isSilent(subject, gateway)) return pass(`the relay is reached via ${gateway} on ${wan.name}`);
  return fail(
    `the IPv6 gateway ${gateway} on ${wan.name} does not answer neighbour solicitations`,
    'check the IPv6 default route, the modem, and that the firewall accepts ICMPv6',
  );
}

export function checkMtu(subject: Subject): Finding {
  const { host, seen, line, domain, plan, platform } = subject;
  const wan = describeWan(host, seen, line.wan, domain);
  const added = overhead(domain, line.settings);
  const most = Math.min(wan.mtu - added, CONSTANTS.MAX_MTU);
  const mtu = findLink(seen.links, plan.device)?.mtu ?? 0;
  const budget = `${wan.name} carries ${wan.mtu} bytes and ${domain.relay.mode} adds ${added}`;
  const automatic = platform.configure(line, { mtu: undefined });
  if (mtu > most)
    return fail(`${plan.device} has an MTU of ${mtu}, but ${budget}, so large packets are lost`, platform.reapply);
  if (mtu !== plan.mtu)
    return warn(`${plan.device} has an MTU of ${mtu}, not the planned ${plan.mtu}`, platform.reapply);
  const conflict = mtuConflict(domain, line.settings, wan);
  if (conflict) return warn(`${causeAndRemedy(conflict, '')[0]}, so ${mtu} is used`, automatic);
  if (mtu <= IPV6_MIN_MTU && mtu < most) {
    return warn(
      `the MTU is set to ${mtu} where ${most} would fit, and some VPNs and games fail with so little`,
      automatic,
    );
  }
  const tooBig = subject.totals()?.packet_too_big ?? 0;
  if (tooBig === 0) return pass(`${mtu} bytes, as ${budget}`);
  return warn(
    `the MTU is ${mtu}, but the IPv6 network has refused ${plural(tooBig, 'packet')} as too big`,
    `if this number grows, find the path's MTU with tracepath and ${platform.configure(line, { mtu: 'N' })}`,
  );
}

/** SQM redirects all that arrives to a device of its own, ahead of mapce's filter or in its place. */
export function isShaped({ host, line }: Subject): boolean {
  return host.exec(['tc', 'filter', 'show', 'dev', line.wan, 'ingress']).stdout.includes('Redirect to device');
}

/** On a line that only advertises a /64, the provider's router looks for the MAP address on the link. */
export function isOnLink({ host, seen, line, domain }: Subject): boolean {
  const subnet = prefix6(domain.ipv6, 64);
  const { ethernet, routes } = describeWan(host, seen, line.wan, domain);
  const addresses = findLink(seen.links, line.wan)?.addr_info.filter(({ family }) => family === 'inet6') ?? [];
  const onLink = routes.filter(({ gateway }) => gateway === undefined).map(({ destination }) => destination);
  if (!line.lease) onLink.push(...addresses.map(({ local }) => prefix6(parseIPv6(local), 64)));
  return ethernet && onLink.some((prefix) => prefix.length === 64 && contains6(prefix, subnet));
}

export function checkIPv6Forwarding(subject: Subject): Finding {
  const { wan } = subject.line;
  const isOff = (scope: string): boolean => readSysctl(subject.host, `net/ipv6/conf/${scope}/forwarding`) === '0';
  const remedy = `set net.ipv6.conf.all.forwarding=1; if ${wan} gets its default route from advertisements, first set its accept_ra to 2`;
  // The kernel answers for a proxy entry only on a device that forwards.
  if ((isOff('all') || isOff(wan)) && isOnLink(subject)) {
    return fail(
      `IPv6 forwarding is off, so ${wan} does not answer neighbour solicitations for the MAP address`,
      remedy,
    );
  }
  if (!isOff('all')) return pass('it is on');
  if (isShaped(subject) || !subject.hasWanFilter()) {
    return fail(
      `IPv6 forwarding is off, and incoming packets need it to pass ${isShaped(subject) ? 'the shaper' : 'without the filter'} on ${wan}`,
      remedy,
    );
  }
  return warn(
    'IPv6 forwarding is off; IPv4 works without it, but not behind SQM or on a line that only advertises a /64',
    remedy,
  );
}
