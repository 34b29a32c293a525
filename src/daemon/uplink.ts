import type { Client } from '../dhcp6/client';
import type { Identity } from '../dhcp6/message';
import { faultOf } from '../errors';
import type { Host } from '../host/host';
import { loadDuid, storeDuid } from '../state/duid';
import type { Log } from './log';
import { openSocket, PortRefused, type Socket } from './socket';
import { iaidOf, makeDuid, readAttachment } from './wan';

/** Attaches the client to the WAN whenever that can carry DHCPv6, and anew after each flap. */
export class Uplink {
  private socket: Socket | undefined;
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
      client.receive(message, from);
      this.wake();
    });
    this.identity = identity;
    client.attach({ identity, send: this.socket.send });
    this.log.tell('wan', [`asking for a prefix on ${wan} as DUID ${identity.duid}`]);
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
