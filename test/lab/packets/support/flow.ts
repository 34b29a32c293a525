/** A flow from a LAN host, and what each of its packets must look like on both sides of the router. */
import assert from 'node:assert/strict';
import { LAN_HOST, SERVER } from '../../support/lab';
import { ANY, type Rig } from './rig';
import { type Fields, ICMP, IP, type Packet, payload, TCP, UDP, withFields } from './scapy';

export const PROTOCOLS = ['udp', 'tcp', 'icmp'] as const;
export type Protocol = (typeof PROTOCOLS)[number];

/** How a packet differs from the flow's usual one: fields of its IPv4 header, of its transport header, and its data. */
export interface Shape extends Fields {
  transport?: Fields;
  data?: Buffer;
}

interface Ends {
  host?: string;
  lanPort?: number;
  remote?: string;
  remotePort?: number;
  /** The other end's IPv6 address, if it is not the relay. */
  peer?: string;
}

/** One packet as it enters the router and as it leaves. `ipv4` is the WAN's one before translation or encapsulation. */
export interface Crossing {
  lan: Packet;
  wan: Packet;
  ipv4: Packet;
}

let nextPort = 20000;

export class Flow {
  readonly host: string;
  readonly remote: string;
  readonly remotePort: number;
  readonly peer?: string;
  readonly lanPort: number;
  /** The port or echo identifier that the router gave it. */
  readonly port: number;

  constructor(
    private readonly rig: Rig,
    readonly protocol: Protocol = 'udp',
    { host = LAN_HOST, lanPort = nextPort++, remote = SERVER, remotePort = 9000, peer }: Ends = {},
  ) {
    [this.host, this.lanPort, this.remote, this.remotePort, this.peer] = [host, lanPort, remote, remotePort, peer];
    const syn = (flags: string, ack: number) =>
      protocol === 'tcp' ? { transport: { flags, seq: 0, ack }, data: Buffer.alloc(0) } : {};
    const seen = rig.send('lan', this.outbound(syn('S', 0)).lan);
    assert.equal(seen.wan.length, 1, `the first packet of a flow to ${remote} port ${remotePort} leaves`);
    const { fields } = rig.scapy.read(seen.wan[0])[rig.translates ? 1 : 2];
    this.port = (fields.sport ?? fields.id) as number;
    assert.ok(rig.line.owns(this.port), `port ${this.port} is in the set`);
    rig.assertSeen(seen, { wan: [this.outbound(syn('S', 0)).wan] });
    if (protocol !== 'tcp') return;
    this.passesIn(syn('SA', 1));
    this.passesOut({ data: Buffer.alloc(0) });
  }

  private packet(outbound: boolean, local: string, port: number, { transport, data, ...ip }: Shape): Packet {
    const [src, dst] = outbound ? [local, this.remote] : [this.remote, local];
    const [sport, dport] = outbound ? [port, this.remotePort] : [this.remotePort, port];
    const header = {
      udp: UDP({ sport, dport, ...transport }),
      tcp: TCP({ sport, dport, flags: 'A', seq: 1, ack: 1, window: 65535, ...transport }),
      icmp: ICMP({ type: outbound ? 8 : 0, id: port, ...transport }),
    }[this.protocol];
    return [IP({ src, dst, ttl: 64, ...ip }), header, data ?? payload(21)];
  }

  outbound(shape: Shape = {}): Crossing {
    const ttl = ((shape.ttl as number) ?? 64) - 1;
    const ipv4 = this.packet(true, this.rig.line.ipv4, this.port, { ...shape, ttl });
    const wan = this.rig.toRelay(ipv4, this.peer ? { dst: this.peer } : {});
    return { lan: this.packet(true, this.host, this.lanPort, shape), wan, ipv4 };
  }

  inbound(shape: Shape = {}): Crossing {
    const ipv4 = this.packet(false, this.rig.line.ipv4, this.port, shape);
    const wan = this.rig.fromRelay(ipv4, this.peer ? { src: this.peer } : {});
    const lan = this.packet(false, this.host, this.lanPort, { ...shape, ttl: ((shape.ttl as number) ?? 64) - 1 });
    if (!this.rig.translates) return { lan, wan, ipv4 };
    // RFC 7915 5.1.
    const length = (this.protocol === 'tcp' ? 40 : 28) + (lan[2] as Buffer).length;
    return { lan: withFields(lan, { id: ANY, flags: length > 1260 ? 'DF' : 0 }), wan, ipv4 };
  }

  passesOut(shape?: Shape) {
    this.rig.crosses('lan', this.outbound(shape));
  }

  passesIn(shape?: Shape) {
    this.rig.crosses('wan', this.inbound(shape));
  }

  passes(shape?: Shape) {
    this.passesOut(shape);
    this.passesIn(shape);
  }
}
