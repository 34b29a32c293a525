/** The DHCPv6 messages in a file. */
import { MapceError } from '../errors';
import { parseHex } from '../provision/bytes';
import { decodeLines } from '../provision/encoding';
import { captureWalker } from './capture';
import { DatagramReader } from './datagram';
import { type Dissection, dissect } from './dissect';
import { linkStripper } from './link';

export const MAX_CAPTURE_BYTES = 64 * 1024 * 1024;
/** The hex of the largest message, with room for separators. */
const MAX_HEX_BYTES = 512 * 1024;
const FILTER = '"udp port 546 or udp port 547"';

export interface Message extends Dissection {
  /** Its number in the capture, counted from 1. */
  readonly packet?: number;
  readonly source?: string;
  readonly destination?: string;
}

export interface Decoded {
  readonly messages: readonly Message[];
  /** About the file, not about a message. */
  readonly warnings: readonly string[];
}

function fromHexFile(bytes: Uint8Array, name: string): Uint8Array {
  try {
    if (bytes.length <= MAX_HEX_BYTES) return parseHex(decodeLines(bytes).join(' '));
  } catch (error) {
    if (!(error instanceof MapceError)) throw error;
  }
  throw new MapceError(`${name} is neither pcap, pcapng nor hex; unpack it, or save it again as pcap`);
}

/** Takes pcap, pcapng, or hex as text. `name` stands in messages. */
export function decodeFile(bytes: Uint8Array, name: string): Decoded {
  if (bytes.length > MAX_CAPTURE_BYTES) throw new MapceError(`${name} is larger than 64 MiB; filter it with ${FILTER}`);
  const walk = captureWalker(bytes);
  if (!walk) return { messages: [dissect(fromHexFile(bytes, name))], warnings: [] };
  const datagrams = new DatagramReader();
  const messages: Message[] = [];
  const warnings = new Set<string>();
  let packet = 0;
  const damage = walk(bytes, ({ linkType, bytes: frame }) => {
    packet++;
    const strip = linkStripper(linkType);
    if (!strip) warnings.add(`link type ${linkType} is not supported; capture on the WAN's Ethernet or PPP device`);
    const ipv6 = strip?.(frame);
    const datagram = ipv6 && datagrams.read(ipv6);
    if (!datagram) return;
    const { source, destination, payload, missing } = datagram;
    const message = { packet, source, destination, ...dissect(payload) };
    if (missing) message.faults.unshift(`the capture lacks the last ${missing} bytes; capture again with -s 0`);
    messages.push(message);
  });
  if (damage) warnings.add(damage);
  if (datagrams.incomplete)
    warnings.add('a message lacks fragments; capture again with the filter "ip6", as one by port drops them');
  if (messages.length > 0) return { messages, warnings: [...warnings] };
  const [cause = 'capture on the WAN while the lease is requested or renewed'] = warnings;
  throw new MapceError(`${name} holds no DHCPv6 message in its ${packet} packets; ${cause}`);
}
