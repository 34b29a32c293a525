/**
 * A DHCPv6 server for what Kea will not send. It delegates one /56, and appends the given bytes to each answer.
 * Usage: raw-server.ts DEVICE PREFIX_HEX OPTIONS_HEX
 */
import { createSocket } from 'node:dgram';

const [device, prefix, extra] = process.argv.slice(2);
const [SOLICIT, ADVERTISE, REPLY, CLIENT_ID, SERVER_ID, IA_PD, IA_PREFIX] = [1, 2, 7, 1, 2, 25, 26];

const hex = (value: number, bytes: number) => value.toString(16).padStart(2 * bytes, '0');
const option = (code: number, data: string) => hex(code, 2) + hex(data.length / 2, 2) + data;

const socket = createSocket('udp6').on('message', (message, from) => {
  const options = new Map<number, string>();
  for (let at = 4; at < message.length; at += 4 + message.readUInt16BE(at + 2)) {
    options.set(message.readUInt16BE(at), message.toString('hex', at + 4, at + 4 + message.readUInt16BE(at + 2)));
  }
  const delegation = option(IA_PREFIX, hex(3600, 4).repeat(2) + hex(56, 1) + prefix.padEnd(32, '0'));
  const answer = [
    hex(message[0] === SOLICIT ? ADVERTISE : REPLY, 1) + message.toString('hex', 1, 4),
    option(CLIENT_ID, options.get(CLIENT_ID)),
    option(SERVER_ID, '000300010200000000ff'),
    option(IA_PD, options.get(IA_PD).slice(0, 8) + hex(1800, 4) + hex(3000, 4) + delegation),
    extra,
  ];
  socket.send(Buffer.from(answer.join(''), 'hex'), from.port, from.address);
});
socket.bind(547, () => {
  socket.addMembership('ff02::1:2', `::%${device}`);
  console.log('listening');
});
