import type { Client } from '../dhcp6/client';
import { type Answer, encodeQuestion, type Identity, parseAnswer, TYPE } from '../dhcp6/message';
import { faultOf } from '../errors';
import type { Host } from '../host/host';
import { loadDuid, storeDuid } from '../state/duid';
import type { Log } from './log';
import { openSocket, PortRefused, type Socket } from './socket';
import { iaidOf, makeDuid, readAttachment } from './wan';

/** Attaches the client to the WAN whenever that can carry DHCPv6, and anew after each flap. */
export class Uplink {
  private socket: Socket | undefined;
  /** Sees each message while an Information-request is out. */
  private overhear: ((message: Uint8Array) => void) | undefined;
  private epoch: string | undefined;
  /** Read once: a DUID must not change under a lease (RFC 8415 11). */
  private identity: Identity | undefined;

  constructor(
    private readonly host: Host,
    private readonly wan: string,
    private readonly client: Client,
    private readonly log: Log,
    /** Called after the client has received a message. */
    private readonly wake: () => void,
  ) {}

  get attached(): boolean {
    return this.socket !== undefined;
  }

  /** Throws only if the first try for the port is refused. */
  async follow(): Promise<void> {
    const first = !this.identity;
    try {
      const { address, epoch } = readAttachment(this.host, this.wan);
      if (epoch === this.epoch) return;
      await this.attach(address);
      this.epoch = epoch;
    } catch (error) {
      this.close();
      if (first && error instanceof PortRefused) throw error;
      this.log.warn('wan', [faultOf(error)]);
    }
  }

  private async attach(address: string): Promise<void> {
    const { client, wan } = this;
    this.close();
    const identity = this.identity ?? { duid: this.lastingDuid(), iaid: iaidOf(wan) };
    this.socket = await openSocket(wan, address, (message, from) => {
      this.overhear?.(message);
      client.receive(message, from);
      this.wake();
    });
    this.identity = identity;
    client.attach({ identity, send: this.socket.send });
    this.log.tell('wan', [`asking for a prefix on ${wan} as DUID ${identity.duid}`]);
  }

  /** RFC 8415 18.2.6, for a line that leases nothing. It gives up after two tries, as many such lines have no server. */
  async inform(isStopping: () => boolean): Promise<Answer | undefined> {
    const { identity } = this;
    if (!identity) return undefined;
    const { randomInt }: typeof import('node:crypto') = require('node:crypto');
    const transactionId = randomInt(2 ** 24);
    let reply: Answer | undefined;
    this.overhear = (message) => {
      const answer = parseAnswer(message, identity);
      if (answer?.type === TYPE.reply && answer.transactionId === transactionId) reply = answer;
    };
    for (let tenths = 0; tenths < 30 && !reply && !isStopping(); tenths++) {
      const question = { type: TYPE.inform, transactionId, elapsed: tenths / 10, prefixes: [] };
      if (tenths === 0 || tenths === 10) this.socket?.send(encodeQuestion(identity, question));
      await new Promise((resolve) => setTimeout(resolve, 100));
    }
    this.overhear = undefined;
    return reply;
  }

  /** A disk that is full or read-only is no reason to go without a lease. */
  private lastingDuid(): string {
    const { host, wan } = this;
    const stored = loadDuid(host, wan);
    if (stored) return stored;
    const duid = makeDuid(host, wan);
    try {
      storeDuid(host, wan, duid);
    } catch (error) {
      this.log.warn('duid', [`warning: the DUID will change if the MAC address does: ${faultOf(error)}`]);
    }
    return duid;
  }

  close(): void {
    this.socket?.close();
    this.socket = this.epoch = undefined;
    this.client.detach();
  }
}
