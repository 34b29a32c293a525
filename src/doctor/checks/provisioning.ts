/** The checks of what a line was given: lease, options and rule. */
import { uptime } from '../../host/host';
import { formatIPv4, formatPrefix4, formatPrefix6, prefix6 } from '../../map/address';
import { hasCarrierNat, isMapMode } from '../../map/modes';
import { portCount } from '../../map/ports';
import { relayText, summarize } from '../../map/summary';
import type { Domain, Prefix6 } from '../../map/types';
import { relayPrefix } from '../../plan/wan';
import { describeSource, isSearching } from '../../provision/choice/sources';
import { formatDuration } from '../../status/render';
import type { Finding } from '../check';
import { causeAndRemedy, fail, pass, skip, warn } from '../finding';
import type { Subject } from '../subject';

/** A client sends its Renew again after 10 and 30 seconds (RFC 8415 7.6). */
const RENEWAL_GRACE_SECONDS = 30;
const ASK_PROVIDER = 'compare the rule with what your provider publishes';

export function checkLease({ host, platform, line: { lease, problem, source, sources, wan } }: Subject): Finding {
  if (problem?.code === 'no-lease') return fail(causeAndRemedy(problem.message, '')[0], platform.noLease);
  if (!lease)
    return pass(
      source === 'static' || (source === 'builtin' && !sources)
        ? 'none is needed, as prefix and rules are configured'
        : `${wan} has a prefix without a lease`,
    );
  const { expiresAt = Infinity, renewAt = Infinity } = lease;
  const now = uptime(host);
  const subject = `the lease of ${formatPrefix6(lease.prefix)}`;
  const distance = (time: number): string => formatDuration(Math.round(Math.abs(time - now)));
  if (expiresAt <= now) {
    return fail(
      `${subject} ended ${distance(expiresAt)} ago, and no DHCPv6 client has acted on that`,
      'start the DHCPv6 client again',
    );
  }
  const ends = expiresAt === Infinity ? 'never ends' : `ends in ${distance(expiresAt)}`;
  if (renewAt + RENEWAL_GRACE_SECONDS > now) return pass(`${subject} ${ends}`);
  return warn(
    `${subject} was due for renewal ${distance(renewAt)} ago, and ${ends}`,
    `see that the DHCPv6 client runs; ${platform.noLease}`,
  );
}

export function checkOptions({ line: { problem, source, sources = [], warnings } }: Subject): Finding {
  const found = sources.map(describeSource).join('; ');
  if (problem?.code === 'not-needed') return skip(...causeAndRemedy(problem.message, 'nothing'));
  if (problem?.code === 'no-options') {
    const [cause, remedy] = causeAndRemedy(problem.message, ASK_PROVIDER);
    if (isSearching(sources)) return skip(cause, 'run "mapce doctor" again in a few seconds');
    return fail(sources.length > 1 ? `${cause} (${found})` : cause, remedy);
  }
  // Warnings about the port set are the business of `forwards`.
  const oddities = warnings.filter((warning) => !warning.includes('port set'));
  if (oddities.length > 0)
    return warn(
      [...oddities, ...(sources.length > 1 ? [found] : [])].join('; '),
      `nothing, if traffic flows; otherwise ${ASK_PROVIDER}`,
    );
  if (found) return pass(found);
  return pass(
    source === 'dhcpv6'
      ? 'the lease holds rules'
      : `the rules are ${source === 'builtin' ? 'built in' : 'configured, not leased'}`,
  );
}

function assignment({ ipv4, ports }: Domain): string {
  if (ipv4.length < 32) return formatPrefix4(ipv4);
  const share =
    ports.psidLength > 0 ? `${portCount(ports)} ports (PSID ${ports.psid}, offset ${ports.offset})` : 'all ports';
  return `${formatIPv4(ipv4.address)} with ${share}`;
}

export function checkRule({ line: { domain, problem } }: Subject): Finding {
  const [cause, remedy] = causeAndRemedy(problem?.message ?? 'the line has no rule', ASK_PROVIDER);
  if (!domain) return fail(cause, remedy);
  if (problem && problem.code !== 'not-applied') return warn(`the earlier rule stays in use, because ${cause}`, remedy);
  const { relay, bmr, prefix } = domain;
  if (!isMapMode(relay.mode)) {
    const holding = hasCarrierNat(relay) ? "IPv4 behind the provider's NAT" : assignment(domain);
    return pass(`${relay.mode} gives ${formatPrefix6(prefix)} ${holding}, through ${relayText(summarize(domain))}`);
  }
  const rule = `the ${relay.mode} rule for ${formatPrefix6(bmr.prefix6)}`;
  return pass(`${rule} gives ${formatPrefix6(prefix)} the address ${assignment(domain)}`);
}

/** RFC 7597 5.3 and 6: a relay builds the MAP address from rule prefix and EA bits, with a subnet ID of zero. */
export function prefixOfRelay({ relay, prefix, bmr }: Domain): Prefix6 | undefined {
  const reached = prefix6(prefix.address, bmr.prefix6.length + bmr.eaLength);
  return !relay.mode.startsWith('map') || reached.address === prefix.address ? undefined : reached;
}

export function checkSubnet(subject: Subject): Finding {
  const { prefix, relay } = subject.domain;
  const reached = prefixOfRelay(subject.domain);
  if (!reached) return pass('the prefix has no subnet bits that the relay does not know');
  const first = formatPrefix6(prefix6(reached.address, prefix.length));
  const cause = `${formatPrefix6(prefix)} has subnet bits set after bit ${reached.length}, where the EA bits end, but the relay ${formatPrefix6(relayPrefix(relay))} sends to ${first}`;
  const remedy = `use ${first}, or the whole ${formatPrefix6(reached)}; behind another router, have that one delegate its first subnet`;
  return subject.totals()?.rx_packets ? warn(`${cause} unless it was set up otherwise`, remedy) : fail(cause, remedy);
}
