/** The value of `--forward`. */

import { MapceError, quote } from '../errors';
import { formatIPv4, parseIPv4 } from '../map/address';
import { isAssignable } from '../plan/plan';
import type { Forward } from '../plan/settings';
import { readInteger, tidy } from '../provision/values';

export const FORWARD_SYNTAX = 'PROTO:PORT:HOST[:PORT]';

function parseForward(text: string): Forward {
  const [protocol, outer, address, inner = outer, ...rest] = tidy(text).split(':');
  if (outer === undefined || address === undefined || inner === undefined || rest.length > 0) {
    throw new MapceError(`${quote(text)} is not ${FORWARD_SYNTAX}; write one such as udp:2256:192.168.1.2:3074`);
  }
  if (protocol !== 'tcp' && protocol !== 'udp') {
    throw new MapceError(`the protocol must be tcp or udp, not ${quote(protocol ?? '')}`);
  }
  const [port, hostPort] = [readInteger(outer, 'a port', 1, 65535), readInteger(inner, 'a port', 1, 65535)];
  const host = parseIPv4(address);
  if (!isAssignable(host))
    throw new MapceError(`no host can have the address ${formatIPv4(host)}; name one of the LAN`);
  return { protocol, ports: [port, port], host, hostPorts: [hostPort, hostPort] };
}

export function parseForwards(texts: readonly string[]): Forward[] {
  const forwards = new Map<string, Forward>();
  for (const forward of texts.map(parseForward)) {
    const port = `${forward.protocol} port ${forward.ports[0]}`;
    if (JSON.stringify(forwards.get(port) ?? forward) !== JSON.stringify(forward)) {
      throw new MapceError(`${port} is forwarded to two places; give each a port of its own`);
    }
    forwards.set(port, forward);
  }
  return [...forwards.values()];
}
