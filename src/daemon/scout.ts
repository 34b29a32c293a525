/** Asks the line what DHCPv6 does not say, beside the client's loop, one question at a time. */
import type { Answer } from '../dhcp6/message';
import { messageOf } from '../errors';
import { type Host, uptime } from '../host/host';
import { listen } from '../kernel/advertisements';
import { otherIPv4 } from '../kernel/other-ipv4';
import { formatIPv6, formatPrefix6 } from '../map/address';
import type { IPv6, Prefix6 } from '../map/types';
import type { Advertisement } from '../provision/discovery/advertisement';
import { ask } from '../provision/discovery/ask';
import { dueAt, type Finding, type Place } from '../provision/discovery/findings';
import { isFarAddress, type Net } from '../provision/discovery/net';
import { NOTHING } from '../provision/offer';
import { lastingDirectory } from '../state/duid';
import { FindingStore } from '../state/findings';
import { borrowAccess } from './access';
import type { Link, Surroundings, Wishes } from './line';
import type { Log } from './log';
import { fetchBody, lookup, type Way } from './net';

/** A server that delegates gets a head start. Then the advertisements are read, and read again. In seconds. */
const SURVEY = { first: 4, empty: 30, again: 60 };

export interface Whereabouts {
  readonly prefix: Prefix6;
  readonly dns: readonly string[];
  readonly gateway?: IPv6 | undefined;
  readonly renewals?: number | undefined;
}

/** A net for a few questions, and the function to call after them. It touches nothing until a question needs it. */
export function openNet(host: Host, wan: string, where: Whereabouts, signal?: AbortSignal): [Net, () => void] {
  let heard: Promise<Advertisement | undefined> | undefined;
  let access: ReturnType<typeof borrowAccess> | undefined;
  const hear = () => (heard ??= listenOn(host, wan, signal));
  const servers = async () => (where.dns.length > 0 ? where.dns : ((await hear())?.dns.filter(isFarAddress) ?? []));
  const way = async (): Promise<Way> => {
    const dns = await servers();
    access ??= borrowAccess(host, wan, where.prefix, where.gateway);
    return { dns, source: access[0], signal };
  };
  const net: Net = {
    hasDns: async () => (await servers()).length > 0,
    lookup: async (name, type) => lookup(await way(), name, type),
    fetch: async (request) => fetchBody(host, await way(), request),
    listen: hear,
    now: () => uptime(host),
    random: Math.random,
  };
  return [net, () => access?.[1]()];
}

function listenOn(host: Host, wan: string, signal: AbortSignal | undefined): Promise<Advertisement | undefined> {
  const timers: typeof import('node:timers/promises') = require('node:timers/promises');
  return listen(host, wan, (milliseconds) => timers.setTimeout(milliseconds, true, { signal }).catch(() => false));
}

export class Scout implements Surroundings {
  link: Link | undefined;
  private readonly store: FindingStore;
  private readonly keys = new Set<string>();
  private readonly stopper = new AbortController();
  private errand: Promise<void> | undefined;
  private surveyAt: number;

  constructor(
    private readonly host: Host,
    private readonly wishes: Wishes,
    private readonly log: Log,
    private readonly inform: () => Promise<Answer | undefined>,
    /** Called when there is news. */
    private readonly wake: () => void,
  ) {
    this.store = new FindingStore(host, wishes.wan, lastingDirectory(host));
    this.surveyAt = uptime(host) + SURVEY.first;
  }

  finding(key: string): Finding | undefined {
    this.keys.add(key);
    return this.store.get(key);
  }

  otherWay(): string | undefined {
    return otherIPv4(this.host, this.wishes.wan);
  }

  /** Beside a delegation, even one that has ended, the advertised /64 is only the provider's link. */
  delegated(): void {
    [this.link, this.surveyAt] = [undefined, Infinity];
  }

  /** Starts on the first question that is due, of those that were of interest since the last call. */
  tend(where: Whereabouts | undefined): void {
    const keys = [...this.keys];
    this.keys.clear();
    if (this.errand || this.stopper.signal.aborted) return;
    const now = uptime(this.host);
    const { wan, access = {} } = this.wishes;
    const place = where && { ...where, wan, prefix: formatPrefix6(where.prefix), access };
    const key = place && keys.find((each) => dueAt(each, this.store.get(each), place) <= now);
    const errand =
      now >= this.surveyAt ? this.survey() : where && place && key ? this.ask(key, where, place) : undefined;
    this.errand = errand
      ?.catch((error) => this.log.warn('scout', [`warning: ${messageOf(error)}`]))
      .then(() => {
        this.errand = undefined;
        this.wake();
      });
  }

  private async ask(key: string, where: Whereabouts, place: Place): Promise<void> {
    const { signal } = this.stopper;
    const [net, close] = openNet(this.host, place.wan, where, signal);
    const finding = await ask(net, key, place, this.store.get(key)).finally(close);
    if (!signal.aborted) this.store.set(key, finding, net.now());
  }

  /** For a line that only advertises a /64. Its DHCPv6 server may still name DNS servers, an AFTR or rules. */
  private async survey(): Promise<void> {
    this.surveyAt = uptime(this.host) + SURVEY.empty;
    const heard = await listenOn(this.host, this.wishes.wan, this.stopper.signal);
    const subnet = heard?.subnets.find(({ prefix }) => /^[23]/.test(formatIPv6(prefix.address))) ?? heard?.subnets[0];
    if (!heard || !subnet) {
      if (uptime(this.host) > (this.link?.until ?? 0)) this.link = undefined;
      return;
    }
    const answer = await this.inform();
    if (this.surveyAt === Infinity) return;
    const named = answer?.dns.map(formatIPv6) ?? this.link?.dns ?? [];
    const dns = (named.length > 0 ? named : heard.dns).filter(isFarAddress);
    const softwire = answer?.softwire ?? this.link?.softwire ?? NOTHING;
    this.link = {
      prefix: subnet.prefix,
      gateway: heard.gateway,
      dns,
      softwire,
      until: uptime(this.host) + subnet.seconds,
    };
    this.surveyAt = uptime(this.host) + Math.max(SURVEY.first, Math.min(SURVEY.again, subnet.seconds / 2));
  }

  async stop(): Promise<void> {
    this.stopper.abort();
    await this.errand;
    this.store.clear();
  }
}
