/** The loop of `mapce run`. Node only. */
import type * as Crypto from 'node:crypto';
import { Client } from '../dhcp6/client';
import { type Host, uptime } from '../host/host';
import { removeLine } from '../kernel/reconcile';
import { Keeper } from './keeper';
import type { Wishes } from './line';
import { Log } from './log';
import { Scout } from './scout';
import { Uplink } from './uplink';

/** Seconds from one look at the WAN and the kernel to the next. */
const ROUND = 3;
const ROUND_WITHOUT_WAN = 1;
const LOCK_RETRY = 0.1;
/** The resolution of the uptime clock. */
const CLOCK_STEP = 0.01;

class Daemon {
  private readonly log: Log;
  private readonly keeper: Keeper;
  private readonly client: Client;
  private readonly uplink: Uplink;
  private readonly scout: Scout;
  private hasNews = false;
  private stopping = false;
  private wake = (): void => {};

  constructor(
    private readonly host: Host,
    private readonly wishes: Wishes,
  ) {
    const { randomInt }: typeof Crypto = require('node:crypto');
    this.log = new Log(host);
    const tell = (): void => {
      this.hasNews = true;
      this.wake();
    };
    this.scout = new Scout(host, wishes, this.log, () => this.uplink.inform(() => this.stopping), tell);
    this.keeper = new Keeper(host, wishes, this.log, this.scout);
    this.client = new Client(
      { now: () => uptime(host), random: () => randomInt(2 ** 32) / 2 ** 32 },
      this.keeper.resumed,
    );
    this.uplink = new Uplink(host, wishes.wan, this.client, this.log, () => this.wake());
  }

  stop(): void {
    this.stopping = true;
    this.wake();
  }

  async run(): Promise<void> {
    try {
      await this.serve();
      await this.scout.stop();
      await this.leave();
    } finally {
      this.uplink.close();
    }
  }

  private async serve(): Promise<void> {
    const { client, host, uplink } = this;
    let kept = client.binding;
    let pending = false;
    for (let nextRound = 0; !this.stopping; ) {
      const round = uptime(host) >= nextRound;
      if (round) await uplink.follow();
      client.tick();
      pending ||= this.hasNews;
      this.hasNews = false;
      if (round || pending || client.binding !== kept) pending = !this.keeper.keep(client.binding);
      kept = client.binding;
      // Counted from the round's end, so that slow rounds leave time for DHCP.
      if (round) nextRound = uptime(host) + (uplink.attached ? ROUND : ROUND_WITHOUT_WAN);
      const retryAt = pending ? uptime(host) + LOCK_RETRY : Infinity;
      if (!this.stopping) await this.sleepUntil(Math.min(nextRound, retryAt, client.deadline));
    }
  }

  /** RFC 8415 18.2.7: the prefix goes out of use before it is released. */
  private async leave(): Promise<void> {
    const { client, host } = this;
    // The signal that stops us may also have hit a look at the WAN.
    await this.uplink.follow();
    removeLine(host, this.wishes.name);
    client.release();
    const released = client.phase === 'release';
    for (client.tick(); client.phase; client.tick()) await this.sleepUntil(client.deadline);
    this.log.tell('service', [released ? 'stopped, and released the lease' : 'stopped']);
  }

  /** Ends early on a message or a signal. */
  private sleepUntil(time: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, Math.max(time - uptime(this.host), CLOCK_STEP) * 1000);
      this.wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}

/** Returns after SIGINT or SIGTERM. */
export function runClient(host: Host, wishes: Wishes): Promise<void> {
  const daemon = new Daemon(host, wishes);
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => daemon.stop());
  return daemon.run();
}
