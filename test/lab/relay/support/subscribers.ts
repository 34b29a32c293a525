/** Rules of every shape for one relay, each with a subscriber whose addresses follow from the tests' own arithmetic. */
import { embed, holder, mapAddress, type Rule, ruleText, text4, text6 } from '../../packets/support/arithmetic';
import {
  type Fields,
  fieldsOf,
  ICMP,
  IP,
  IPv6,
  type Layer,
  layer,
  type Packet,
  payload,
} from '../../packets/support/scapy';
import { BR, DMR, type Mode, SERVER } from '../../support/lab';

const ECHO_IN_IPV6 = { 8: 'ICMPv6EchoRequest', 0: 'ICMPv6EchoReply' };
export const PROTOCOLS = ['TCP', 'UDP', 'ICMP'] as const;

export class Customer {
  readonly ipv4: string;
  readonly ipv6: string;
  readonly port: number;
  readonly text: string;
  readonly shared: boolean;
  readonly held: ReturnType<typeof holder>;

  constructor(
    readonly mode: Mode,
    readonly relay: string,
    readonly rule: Rule,
    eaBits = '',
    readonly legacy = false,
  ) {
    this.held = holder(rule, eaBits);
    const { prefix4, prefix6, psid, port } = this.held;
    // Of a prefix, the host with all but the last bit set.
    this.ipv4 = text4(`${prefix4.padEnd(31, '1')}0`.slice(0, 32));
    this.ipv6 = mapAddress(prefix6, this.translates ? this.ipv4 : text4(prefix4), psid, legacy);
    this.port = port;
    this.shared = psid !== '';
    this.text = `type=${mode},${ruleText(rule)},${this.translates ? 'dmr' : 'br'}=${relay}${legacy ? ',legacy' : ''}`;
  }

  get translates() {
    return this.mode === 'map-t';
  }

  get mtu() {
    return this.translates ? 1480 : 1460;
  }

  get prefix() {
    return `${text6(this.held.prefix6)}/${this.held.prefix6.length}`;
  }

  relayFor(ipv4: unknown) {
    return this.translates ? embed(this.relay, ipv4 as string) : this.relay;
  }

  private packet(
    protocol: string,
    upward: boolean,
    { data = payload(30), port = this.port, transport, ...ip }: Fields,
  ): Packet {
    const [ports, hosts] = [
      [port, 443],
      [this.ipv4, SERVER],
    ].map((ends) => (upward ? ends : ends.toReversed()));
    const header =
      protocol === 'ICMP'
        ? ICMP({ type: upward ? 8 : 0, id: port })
        : layer(protocol, { sport: ports[0], dport: ports[1], ...(transport as Fields) });
    return [IP({ src: hosts[0], dst: hosts[1], ttl: 64, ...ip }), header, data as Buffer];
  }

  /** IPv4 from the subscriber, and for it. */
  sends(protocol = 'UDP', shape: Fields = {}) {
    return this.packet(protocol, true, shape);
  }

  gets(protocol = 'UDP', shape: Fields = {}) {
    return this.packet(protocol, false, shape);
  }

  private carry(packet: Packet, outer: Fields): Packet {
    const { tos: tc = 0, ttl: hlim = 64, proto } = fieldsOf(packet);
    if (!this.translates) return [IPv6({ tc, hlim: 64, ...outer }), ...packet];
    const { name, fields } = packet[1] as Layer;
    const next = name === 'ICMP' ? layer(ECHO_IN_IPV6[fields.type as 0], { id: fields.id }) : packet[1];
    return [IPv6({ tc, hlim, nh: proto, ...outer }), next, ...packet.slice(2)];
  }

  /** An IPv4 packet as it crosses the access network, each way. */
  toRelay(packet: Packet, outer: Fields = {}) {
    return this.carry(packet, { src: this.ipv6, dst: this.relayFor(fieldsOf(packet).dst), ...outer });
  }

  fromRelay(packet: Packet, outer: Fields = {}) {
    return this.carry(packet, { src: this.relayFor(fieldsOf(packet).src), dst: this.ipv6, ...outer });
  }
}

let rules = 0;
/** A /40 and a /24 that no other rule has. */
const next = (ea: number, offset = 6): Rule => ({
  prefix6: `2001:db8:${(++rules).toString(16)}00::/40`,
  prefix4: `198.18.${rules}.0/24`,
  ea,
  offset,
});
const binding = (prefix6: string, psid: string): Rule => ({
  prefix6,
  prefix4: '198.19.0.1/32',
  ea: 0,
  offset: 0,
  psid,
});
const EA = '0001001000110100';
const [SHARED_T, SHARED_E] = [next(16), next(16, 4)];

/** For each mechanism, a subscriber and one who shares its address. */
export const PAIRS: Record<Mode, [Customer, Customer]> = {
  'map-t': [new Customer('map-t', DMR, SHARED_T, EA), new Customer('map-t', DMR, SHARED_T, '0001001000110110')],
  'map-e': [new Customer('map-e', BR, SHARED_E, EA), new Customer('map-e', BR, SHARED_E, '0001001000110110')],
  lw4o6: [
    new Customer('lw4o6', BR, binding('2001:db8:f000:3400::/56', '00110100')),
    new Customer('lw4o6', BR, binding('2001:db8:f000:7::9/128', '00110110')),
  ],
};

export const SHAPES: Record<string, Customer> = {
  ...Object.fromEntries(Object.entries(PAIRS).map(([mode, [first]]) => [`a shared address under ${mode}`, first])),
  'a binding of one IPv6 address': PAIRS.lw4o6[1],
  'a whole address, translated': new Customer('map-t', '3fff:1:0:0:ff:ffff::/96', next(8), '11111110'),
  'a whole address, tunnelled': new Customer('map-e', '3fff:2::1', next(8), '00000001'),
  'a prefix, translated': new Customer('map-t', '3fff:3::/32', next(4), '0101'),
  'a prefix, tunnelled': new Customer('map-e', BR, next(4), '1010'),
  'offset 0': new Customer('map-t', '3fff:4:ff00::/40', next(11, 0), '10110011010'),
  'a stated PSID': new Customer('map-t', '3fff:5:ffff::/48', { ...next(8), psid: '00101' }, '00000111'),
  'EA bits beyond /64': new Customer(
    'map-t',
    '3fff:6:ffff:ff00::/56',
    { ...next(18), prefix6: '2001:db8:e000:3400::/56' },
    '100000011011000011',
  ),
  'the legacy identifier, translated': new Customer('map-t', DMR, next(16, 4), EA, true),
  'the legacy identifier, tunnelled': new Customer('map-e', BR, next(16, 4), EA, true),
  'the well-known prefix': new Customer('map-t', '64:ff9b::/96', next(16), EA),
};
