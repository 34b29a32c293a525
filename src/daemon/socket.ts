/** The client's UDP socket. Node only; its modules load on use, so that QuickJS can evaluate the same bundle. */
import type * as Dgram from 'node:dgram';
import { MapceError } from '../errors';
import { parseIPv6 } from '../map/address';
import type { IPv6 } from '../map/types';

const CLIENT_PORT = 546;
const SERVER_PORT = 547;
const ALL_SERVERS = 'ff02::1:2';

export interface Socket {
  send(message: Uint8Array): void;
  close(): void;
}

/** A failure that waiting is unlikely to mend. */
export class PortRefused extends MapceError {}

function bindFailure(wan: string, { code, message }: NodeJS.ErrnoException): MapceError {
  if (code === 'EACCES') return new PortRefused(`no permission to use UDP port ${CLIENT_PORT}; run mapce as root`);
  if (code !== 'EADDRINUSE') return new MapceError(`cannot open the DHCPv6 port on ${wan} (${message}); trying again`);
  return new PortRefused(
    `another DHCPv6 client holds UDP port ${CLIENT_PORT} on ${wan}; stop it, or pass what it receives to "mapce up"`,
  );
}

/** Binding to a link-local address ties the socket to its device, which leaves the port free on other WANs. */
export function openSocket(
  wan: string,
  address: string,
  receive: (message: Uint8Array, from: IPv6) => void,
): Promise<Socket> {
  const { createSocket }: typeof Dgram = require('node:dgram');
  // Node's own lookup drops the zone of a device whose name has an underscore.
  const socket = createSocket({ type: 'udp6', lookup: (literal, _options, done) => done(null, literal, 6) });
  socket.on('message', (message, from) => receive(message, parseIPv6(from.address.replace(/%.*/s, ''))));
  return new Promise((resolve, reject) => {
    const refuse = (error: Error): void => {
      socket.close();
      reject(bindFailure(wan, error));
    };
    socket.once('error', refuse).bind(CLIENT_PORT, `${address}%${wan}`, () => {
      // A message that cannot be sent is a lost message, which retransmission covers.
      socket.off('error', refuse).on('error', () => {});
      resolve({ send: (message) => socket.send(message, SERVER_PORT, ALL_SERVERS), close: () => socket.close() });
    });
  });
}
