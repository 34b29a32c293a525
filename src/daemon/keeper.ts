import type { Binding } from '../dhcp6/binding';
import { messageOf } from '../errors';
import { type Host, uptime } from '../host/host';
import { reconcile } from '../kernel/reconcile';
import { deviceName } from '../plan/names';
import { claimLine } from '../state/client';
import type { Line } from '../state/line';
import { isLocked } from '../state/lock';
import { loadLine } from '../state/store';
import { lineOf, resumeBinding, type Wishes, whereaboutsOf } from './line';
import { describeLease, describeService, describeSources, type Log } from './log';
import type { Scout } from './scout';

/** How long IPv4 that no stored lease vouches for stays up while the client asks for one, in seconds. */
const GRACE = 30;

/** Keeps the kernel in step with the client's binding. A failure is logged, and mended by a later call. */
export class Keeper {
  /** The lease of a client that was killed. */
  readonly resumed: Binding | undefined;
  private line: Line | undefined;
  private graceUntil = 0;
  private applied = false;

  constructor(
    private readonly host: Host,
    private readonly wishes: Wishes,
    private readonly log: Log,
    private readonly scout: Scout,
  ) {
    const stored = loadLine(host, wishes.name);
    this.resumed = stored?.wan === wishes.wan ? resumeBinding(stored) : undefined;
    if (this.resumed) this.line = stored;
    else if (host.exec(['ip', 'link', 'show', 'dev', deviceName(wishes.name)]).status === 0) {
      this.graceUntil = uptime(host) + GRACE;
    }
  }

  /** Returns false if another process holds the lock. Waiting out `doctor --probe` would stall the DHCP timers. */
  keep(binding: Binding | undefined): boolean {
    const { scout, wishes } = this;
    if (binding) scout.delegated();
    if (binding || scout.link) this.graceUntil = 0;
    try {
      if (uptime(this.host) < this.graceUntil) {
        scout.tend(undefined);
        return true;
      }
      this.line = lineOf(wishes, binding, this.line, scout);
      scout.tend(whereaboutsOf(wishes, binding, this.line, scout.link));
      if (isLocked(this.host)) return false;
      this.apply(this.line);
    } catch (error) {
      this.log.warn('failure', [messageOf(error)]);
    }
    return true;
  }

  private apply(line: Line): void {
    const { log } = this;
    // The claim is lost if somebody empties the run directory.
    claimLine(this.host, line.name);
    const leaseChanged = log.tell('lease', describeLease(line));
    const { changes, warnings } = reconcile(this.host, line);
    const serviceChanged = log.tell('service', describeService(line));
    log.tell('source', describeSources(line));
    const unasked = this.applied && !leaseChanged && !serviceChanged && changes.length > 0;
    log.tell('repair', unasked ? [`repaired: ${changes.join('; ')}`] : []);
    log.warn('warnings', [...new Set([...line.warnings, ...warnings].map((warning) => `warning: ${warning}`))]);
    log.warn('failure', []);
    this.applied = true;
  }
}
