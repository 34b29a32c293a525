/** The checks of NAT: its timeouts and its ports. */
import { readSysctl } from '../../kernel/sysctl';
import { hasCarrierNat } from '../../map/modes';
import { readCrowd, readPoolUse } from '../../status/ports';
import { plural } from '../../status/render';
import type { Finding } from '../check';
import { fail, pass, warn } from '../finding';
import { addressesOf } from '../readings/lans';
import type { Subject } from '../subject';

/** RFC 4787 REQ-5 and RFC 5382 REQ-5. */
const LEAST_SECONDS = { udp_timeout: 120, udp_timeout_stream: 120, tcp_timeout_established: 7440 };
const CROWDED_SHARE = 0.75;

export function conntrackSetting({ host }: Subject, name: string): number {
  return Number(readSysctl(host, `net/netfilter/nf_conntrack_${name}`));
}

export function checkTimeouts(subject: Subject): Finding {
  if (subject.hasOwnTimeouts()) return pass("this line's flows have the timeouts that the RFCs ask for");
  const short = Object.entries(LEAST_SECONDS).filter(([name, least]) => conntrackSetting(subject, name) < least);
  if (short.length === 0) return pass("the kernel has no per-flow timeouts, but the system's are long enough");
  const settings = short.map(([name, least]) => `net.netfilter.nf_conntrack_${name}=${least}`);
  return warn(
    "the kernel has no per-flow timeouts and the system's are shorter than the RFCs ask, so quiet calls, games and VPNs may lose their port",
    `set ${settings.join(' and ')}`,
  );
}

function holder({ seen }: Subject, address: string, port?: number): string {
  if (!seen.links.flatMap(addressesOf).some(({ local }) => local === address)) return address;
  if (port === 53 || port === 853) return "the router's own resolver";
  return port === 443
    ? 'a program on the router itself, such as a resolver with encrypted DNS'
    : 'a program on the router itself';
}

export function checkPool(subject: Subject): Finding {
  const most = conntrackSetting(subject, 'max');
  if (most > 0 && conntrackSetting(subject, 'count') >= most) {
    return fail(
      `conntrack holds its limit of ${most} flows, so new ones are lost`,
      'raise net.netfilter.nf_conntrack_max',
    );
  }
  const { pool, slot } = subject.plan;
  if (hasCarrierNat(subject.domain.relay)) return pass("the provider's NAT picks the public ports");
  if (!pool) return pass('the address is not shared, so NAT has every port');
  const { pool: use } = readPoolUse(subject.host, pool, slot);
  const { busiest } = use;
  const [top] = busiest && busiest.flows >= use.size * CROWDED_SHARE ? readCrowd(subject.host, slot, busiest) : [];
  if (!busiest || !top) {
    return pass(`${use.used} of ${use.size} ports are in use by ${plural(use.flows, 'flow')}`);
  }
  const target = `${busiest.protocol} ${busiest.address}${busiest.port ? `:${busiest.port}` : ''}`;
  const cause = `${busiest.flows} of ${use.size} ports are in use toward ${target}`;
  const remedy = `look at ${holder(subject, top.address, busiest.port)}, which has ${plural(top.flows, 'flow')} there; reach that server over IPv6, or reserve fewer ports`;
  return use.exhausted
    ? fail(`the pool is exhausted: ${cause}, so new flows there are lost`, remedy)
    : warn(`the pool is running out: ${cause}`, remedy);
}
