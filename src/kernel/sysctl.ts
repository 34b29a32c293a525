/** Kernel settings. Those of the system are borrowed: the last domain to go puts them back. */
import type { Host } from '../host/host';
import type { Plan } from '../plan/plan';
import { ESTABLISHED_SECONDS } from '../plan/timeouts';
import { loadBorrowed, updateBorrowed } from '../state/borrowed';
import { type Step, step } from './step';

/** The least values of conntrack's settings. RFC 5508 REQ-2; nftables can set no timeout for single ICMP flows. */
const CONNTRACK = { icmp_timeout: 60 };
/**
 * Conntrack sees only samples of a cached stream, and cannot follow its window. These stay when the cache is turned
 * off, for the sake of the streams that it carried. The timeouts are for kernels that have none per flow.
 */
const SAMPLING = {
  tcp_be_liberal: 1,
  tcp_ignore_invalid_rst: 1,
  tcp_timeout_unacknowledged: ESTABLISHED_SECONDS,
  tcp_timeout_max_retrans: ESTABLISHED_SECONDS,
};

export function readSysctl(host: Host, path: string): string | undefined {
  return host.readText(`/proc/sys/${path}`)?.trim();
}

const dotted = (path: string): string => path.replaceAll('/', '.');

function setStep(host: Host, path: string, set: string, borrow: boolean): Step {
  return step('settings', `set ${dotted(path)} to ${set}`, () => {
    const was = readSysctl(host, path);
    if (was === undefined || was === set) return;
    if (borrow) updateBorrowed(host, ({ sysctls }) => ({ sysctls: { [path]: { was, set }, ...sysctls } }));
    host.writeFile(`/proc/sys/${path}`, set);
  });
}

export function sysctlSteps(host: Host, { device, peer, wan, proxy, cache }: Plan): Step[] {
  const system: Record<string, string> = { 'net/ipv4/ip_forward': '1' };
  if (proxy) Object.assign(system, { 'net/ipv6/conf/all/proxy_ndp': '1', [`net/ipv6/neigh/${wan}/proxy_delay`]: '0' });
  const own = {
    [`net/ipv4/conf/${device}/forwarding`]: '1',
    // The strict check would drop all that a second domain receives. Only the loose one can override it.
    [`net/ipv4/conf/${device}/rp_filter`]: readSysctl(host, 'net/ipv4/conf/all/rp_filter') === '1' ? '2' : '0',
    [`net/ipv6/conf/${peer}/disable_ipv6`]: '0',
  };
  const steps = (settings: Record<string, string>, borrow: boolean): Step[] =>
    Object.entries(settings)
      .filter(([path, value]) => (readSysctl(host, path) ?? value) !== value)
      .map(([path, value]) => setStep(host, path, value, borrow));
  // These do not exist until the ruleset has loaded conntrack's module.
  const conntrack = Object.entries({ ...CONNTRACK, ...(cache.buckets > 0 && SAMPLING) }).flatMap(([name, least]) => {
    const path = `net/netfilter/nf_conntrack_${name}`;
    return Number(readSysctl(host, path) ?? 0) < least ? [setStep(host, path, `${least}`, true)] : [];
  });
  return [...steps(system, true), ...conntrack, ...steps(own, false)];
}

/** A setting that someone else has changed since stays as it is. */
export function restoreSysctlSteps(host: Host): Step[] {
  return Object.entries(loadBorrowed(host).sysctls).map(([path, { was, set }]) =>
    step('settings', `set ${dotted(path)} back to ${was}`, () => {
      if (readSysctl(host, path) === set) host.writeFile(`/proc/sys/${path}`, was);
      updateBorrowed(host, ({ sysctls: { [path]: _, ...sysctls } }) => ({ sysctls }));
    }),
  );
}
