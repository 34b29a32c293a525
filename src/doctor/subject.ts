/** What the checks of one line look at. Each reading is made once, and only if a check asks for it. */
import type { Counters } from '../datapath/counters';
import { MapceError } from '../errors';
import type { Host } from '../host/host';
import { heldSlot } from '../kernel/device';
import { countUnsolicited, listTable } from '../kernel/nftables';
import type { Observation } from '../kernel/observe';
import { readCounters } from '../kernel/programs';
import { inspect } from '../kernel/reconcile';
import type { Part, Step } from '../kernel/step';
import { readSysctl } from '../kernel/sysctl';
import type { Domain } from '../map/types';
import { peerName, slotOf } from '../plan/names';
import type { Plan } from '../plan/plan';
import type { Line } from '../state/line';
import type { Finding } from './check';
import { warn, worst } from './finding';
import { Ruleset } from './firewall/ruleset';
import { once } from './once';
import type { Platform } from './platform';
import { latestSilence, RECENT_SECONDS, readOutgoing } from './readings/flows';
import { journeyOf } from './readings/journey';
import { readLans } from './readings/lans';

/** A busy line shows itself at the first look. The last comes late enough to see one ping a second. */
const LOOKS_MILLISECONDS = [200, 1300];

/** Stands in for a gateway that is gone, so that the line's other parts can still be checked. */
const ANY_GATEWAY = 0xfe80n << 112n;

/** `answers` leaves out what reaches a dead line too: ICMP errors, and the packets of scanners. */
type Reading = Counters & { readonly answers: number };

export interface Watch {
  readonly before: Reading;
  readonly after: Reading;
}

export class Subject {
  constructor(
    readonly host: Host,
    readonly platform: Platform,
    readonly line: Line,
    private readonly observation: () => Observation,
  ) {}

  private readonly inspection = once(() => {
    const settings = { ...this.line.settings, gateway: this.line.settings.gateway ?? ANY_GATEWAY };
    return inspect(this.host, { ...this.line, settings }, {}, this.seen);
  });

  readonly ruleset = once(() => new Ruleset(this.host));
  readonly flows = once(() => readOutgoing(this));
  readonly silence = once(() => latestSilence(this, this.flows(), () => readOutgoing(this)));
  readonly lans = once(() => readLans(this.host, this.seen, this.line.wan));

  /** One for each LAN that the router forwards for, or else the router's own. */
  readonly journeys = once(() => {
    const lans = this.lans().filter(
      ({ isUp, device }) => isUp && this.forwards(device) && this.forwards(this.plan.device),
    );
    return lans.length > 0 ? lans.map((lan) => journeyOf(this, lan)) : [journeyOf(this)];
  });

  /** The counters at two moments. It ends as soon as an answer comes in. */
  readonly watch = once((): Watch => {
    const before = this.counters();
    let after = before;
    for (const pause of before.tx_packets > 0 ? LOOKS_MILLISECONDS : []) {
      this.host.sleep(pause);
      after = this.counters();
      if (after.answers > before.answers) break;
    }
    return { before, after };
  });

  readonly hasOwnTimeouts = once(() => listTable(this.host, this.plan.nat.table)?.includes('ct timeout set') ?? false);

  /** Undefined while no programs are loaded. */
  readonly totals = once(() => {
    const slot = heldSlot(this.seen.links, this.line.name);
    return slot === undefined ? undefined : readCounters(this.host, this.seen, peerName(slot));
  });

  get seen(): Observation {
    return this.observation();
  }

  /** For the checks below `rule`, which fails without one. */
  get domain(): Domain {
    return this.line.domain as Domain;
  }

  get plan(): Plan {
    return this.inspection().plan as Plan;
  }

  differences(part: Part): Step[] {
    return this.inspection().steps.filter((step) => step.part === part);
  }

  hasWanFilter(): boolean {
    const { wan, slot } = this.plan;
    return this.seen.filters.some(({ device, name = '' }) => device === wan && slotOf(name) === slot);
  }

  forwards(device: string): boolean {
    return readSysctl(this.host, `net/ipv4/conf/${device}/forwarding`) !== '0';
  }

  /** Whether the newest flows through the line were answered, and lately. */
  isCarrying(): boolean {
    return (this.flows().answered[0]?.idleSeconds ?? Infinity) < RECENT_SECONDS && !this.silence().isTelling;
  }

  /** Sums up one finding for each LAN. Owners keep some LANs off the internet, so only the loss of all is a failure. */
  overall(findings: readonly (Finding | undefined)[]): Finding | undefined {
    const finding = worst(findings);
    if (finding?.status !== 'fail' || findings.every((each) => each?.status === 'fail')) return finding;
    return warn(finding.message, `nothing, if that is meant; otherwise ${finding.remedy}`);
  }

  private counters(): Reading {
    const counters = readCounters(this.host, this.seen, this.plan.peer);
    if (!counters) throw new MapceError('the programs were replaced while being read; run "mapce doctor" once more');
    const unsolicited = countUnsolicited(this.host, this.plan.nat.table);
    return { ...counters, answers: counters.rx_packets - counters.errors_received - unsolicited };
  }
}
