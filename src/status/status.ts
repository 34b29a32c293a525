/** What `status --json` prints. */
import type { Counters } from '../datapath/counters';
import { CONSTANTS } from '../datapath/layout';
import { faultOf } from '../errors';
import { type Host, uptime } from '../host/host';
import { heldSlot } from '../kernel/device';
import { needsPlainGro, plainGroDevices } from '../kernel/gro';
import { countUnsolicited } from '../kernel/nftables';
import { findLink, type Observation, observe } from '../kernel/observe';
import { readCounters } from '../kernel/programs';
import { inspect } from '../kernel/reconcile';
import { requireRoot } from '../kernel/tools';
import { formatIPv4, formatPrefix6 } from '../map/address';
import { type DomainSummary, summarize } from '../map/summary';
import type { PortRange } from '../map/types';
import { cacheMaps } from '../plan/cache';
import { deviceName, peerName, tableName } from '../plan/names';
import { type Plan, poolOf } from '../plan/plan';
import type { Lease, Line, Problem } from '../state/line';
import { lineNames, linePath, loadLine } from '../state/store';
import { type Egress, readEgress } from './egress';
import { type PoolStatus, type PoolUse, readPoolUse } from './ports';

export const UNSOLICITED = 'incoming packets for a port of the pool that no flow was waiting for';

export interface LeaseStatus {
  readonly prefix: string;
  readonly server?: string;
  /** Seconds from now; absent for a lease without end. */
  readonly renews_in?: number;
  readonly expires_in?: number;
}

export interface ForwardStatus {
  readonly protocol: string;
  readonly ports: PortRange;
  readonly host: string;
  readonly host_ports: PortRange;
}

export interface OffloadStatus {
  /** With none the cache is off. */
  readonly devices: readonly string[];
  /** The flows that it can hold, and the kernel memory that this takes. */
  readonly flows: number;
  readonly bytes: number;
  /** Its part of all packets sent and received, from 0 to 1. */
  readonly share: number;
  /** Why it does not serve a device that was asked for. These are among the warnings too. */
  readonly obstacles: readonly string[];
}

/** The keys of `calc --json` are there whenever the line has a domain. */
export interface DomainStatus extends Partial<DomainSummary> {
  readonly name: string;
  /** `degraded`: the kernel differs from the plan. `down`: there is no IPv4, and `problem` says why. */
  readonly state: 'up' | 'degraded' | 'down';
  readonly problem?: Problem;
  readonly source?: Line['source'];
  readonly sources?: Line['sources'];
  readonly update?: Line['update'];
  readonly wan?: string;
  readonly device?: string;
  readonly mtu?: number;
  readonly nat?: boolean;
  readonly metric?: number;
  readonly table?: number;
  /** The devices on which fraglist GRO was turned off, if the line needs that. */
  readonly plain_gro?: readonly string[];
  /** The flow cache, if the line asks for it. */
  readonly offload?: OffloadStatus;
  readonly egress?: Egress;
  readonly forwards?: readonly ForwardStatus[];
  readonly lease?: LeaseStatus;
  readonly pool?: PoolStatus;
  readonly counters?: Counters & { readonly drops: { readonly unsolicited: number } };
  readonly warnings: readonly string[];
}

export interface Status {
  readonly domains: readonly DomainStatus[];
}

function leaseStatus(host: Host, { prefix, server, renewAt, expiresAt }: Lease): LeaseStatus {
  const now = uptime(host);
  const left = (time?: number): number | undefined =>
    time === undefined ? undefined : Math.max(0, Math.round(time - now));
  return { prefix: formatPrefix6(prefix), server, renews_in: left(renewAt), expires_in: left(expiresAt) };
}

export function offloadStatus({ cache }: Plan, counters: Counters | undefined): OffloadStatus {
  const { tx_packets = 0, rx_packets = 0, tx_cached = 0, rx_cached = 0 } = counters ?? {};
  return {
    devices: cache.devices,
    flows: cache.buckets * CONSTANTS.CACHE_WAYS,
    bytes: cacheMaps(cache).reduce((sum, { size, entries }) => sum + size * entries, 0),
    share: (tx_cached + rx_cached) / (tx_packets + rx_packets || 1),
    obstacles: cache.obstacles,
  };
}

function health(host: Host, line: Line, seen: Observation): { problem?: Problem; plan?: Plan } {
  try {
    const { plan, steps } = inspect(host, line, {}, seen);
    const actions = steps.filter(({ part }) => part !== 'flows').map(({ action }) => action);
    const message = `the kernel differs from the plan; applying it again would ${actions.join(', ')}`;
    return {
      problem: actions.length > 0 ? { code: 'not-applied', message } : undefined,
      plan,
    };
  } catch (error) {
    return { problem: { code: 'not-applied', message: faultOf(error) } };
  }
}

/** Undefined unless the line is up on a shared address. */
export function readPorts(host: Host, { name, domain, settings }: Line, seen = observe(host)): PoolUse | undefined {
  const slot = heldSlot(seen.links, name);
  if (!domain || slot === undefined) return undefined;
  try {
    const pool = poolOf(domain, settings);
    return pool && readPoolUse(host, pool, slot);
  } catch (error) {
    // A line that could not be applied says so in its problem.
    faultOf(error);
    return undefined;
  }
}

function lineStatus(host: Host, line: Line, seen: Observation): DomainStatus {
  const { name, source, sources, update, wan, domain, settings } = line;
  const common = { source, sources, update, wan, lease: line.lease && leaseStatus(host, line.lease) };
  if (!domain) return { name, state: 'down', problem: line.problem, ...common, warnings: line.warnings };

  const { problem, plan } = health(host, line, seen);
  const slot = heldSlot(seen.links, name);
  const counters = slot === undefined ? undefined : readCounters(host, seen, peerName(slot));
  // The programs of another version carry traffic, though their counters cannot be read.
  const hasPrograms = slot !== undefined && seen.filters.some(({ device }) => device === peerName(slot));
  return {
    name,
    state: !problem ? 'up' : hasPrograms ? 'degraded' : 'down',
    problem: line.problem ?? problem,
    ...common,
    device: deviceName(name),
    mtu: findLink(seen.links, deviceName(name))?.mtu,
    nat: plan?.nat.enabled ?? settings.nat,
    metric: settings.metric,
    table: settings.table,
    plain_gro: needsPlainGro(line) ? plainGroDevices(host, seen.links) : undefined,
    offload: settings.offload && plan && offloadStatus(plan, counters),
    egress: readEgress(host, line),
    forwards: plan?.nat.forwards.map(({ protocol, ports, host, hostPorts }) => ({
      protocol,
      ports,
      host: formatIPv4(host),
      host_ports: hostPorts,
    })),
    ...summarize(plan?.domain ?? domain),
    pool: readPorts(host, line, seen)?.pool,
    counters: counters && {
      ...counters,
      drops: { ...counters.drops, unsolicited: countUnsolicited(host, tableName(name)) },
    },
    warnings: [...line.warnings, ...(plan?.warnings ?? [])],
  };
}

function damaged(host: Host, name: string, seen: Observation): DomainStatus {
  const message = `${linePath(host, name)} is damaged; the kernel is not affected, and applying the line again repairs it`;
  const state = heldSlot(seen.links, name) === undefined ? 'down' : 'degraded';
  return { name, state, problem: { code: 'not-applied', message }, warnings: [] };
}

export function readStatus(host: Host): Status {
  requireRoot(host);
  const seen = observe(host);
  const domains = lineNames(host).map((name) => {
    const line = loadLine(host, name);
    return line ? lineStatus(host, line, seen) : damaged(host, name, seen);
  });
  return { domains };
}
