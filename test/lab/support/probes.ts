/** Small servers and clients. They run inside a namespace, through `machine.probe`. */
import { createHash, randomBytes } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { type Socket as Connection, connect, createServer, isIPv6 } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { ECHO_PORT, SERVER, WHOAMI_PORT } from './addresses';
import { until } from './wait';

/** A client as the server saw it. */
export interface Seen {
  address: string;
  port: number;
}

interface Target {
  host?: string;
  port?: number;
  localAddress?: string;
  localPort?: number;
  /** How long to wait for an answer, in milliseconds. */
  wait?: number;
}

const PATIENCE = 5000;
const CROWD = 60;
const digest = (data: Buffer) => createHash('sha256').update(data).digest('hex');

async function udpSocket(address?: string, port = 0) {
  const socket = createSocket({ type: isIPv6(address ?? '') ? 'udp6' : 'udp4', recvBufferSize: 2 ** 21 });
  await once(socket.bind(port, address), 'listening');
  return socket.on('error', () => {});
}

async function ask(socket: Socket, data: Buffer | string, host: string, port: number, wait: number) {
  const answer = once(socket, 'message', { signal: AbortSignal.timeout(wait) });
  socket.send(data, port, host);
  return answer.then(
    ([message]) => message as Buffer,
    () => undefined,
  );
}

async function askOnce(data: Buffer | string, { host = SERVER, port, localAddress, localPort, wait }: Target) {
  const socket = await udpSocket(localAddress, localPort);
  const answer = await ask(socket, data, host, port, wait ?? PATIENCE);
  await once(socket.close(), 'close');
  return answer;
}

/** Tells each TCP and UDP client its address and port as they arrive. A UDP answer repeats the question as `tag`. */
export async function serveWhoami(port = WHOAMI_PORT, address = '0.0.0.0') {
  const udp = await udpSocket(address, port);
  udp.on('message', (tag, from) => {
    udp.send(JSON.stringify({ address: from.address, port: from.port, tag: `${tag}` }), from.port, from.address);
  });
  const tcp = createServer((client) => {
    client.on('error', () => {}).end(JSON.stringify({ address: client.remoteAddress, port: client.remotePort }));
  });
  await once(tcp.listen(port, address), 'listening');
}

/** Sends every TCP byte and UDP datagram back. */
export async function serveEcho(port = ECHO_PORT, address = '0.0.0.0') {
  const udp = await udpSocket(address, port);
  udp.on('message', (data, from) => udp.send(data, from.port, from.address));
  await once(createServer((client) => client.on('error', () => {}).pipe(client)).listen(port, address), 'listening');
}

/** `GET /N` answers with N random bytes; the headers carry their SHA-256 and the client's address and port. */
export async function serveHttp(port = 80) {
  const server = createHttpServer(({ url, socket }, response) => {
    const body = randomBytes(Number(url.slice(1)) || 0);
    response.writeHead(200, { 'x-sha256': digest(body), 'x-client': `${socket.remoteAddress}:${socket.remotePort}` });
    response.end(body);
  });
  await once(server.listen(port, '0.0.0.0'), 'listening');
}

async function converse(data: Buffer | undefined, { host = SERVER, port, localAddress, localPort, wait }: Target) {
  const socket = connect({ host, port, localAddress, localPort });
  socket.setTimeout(wait ?? PATIENCE, () => socket.destroy(new Error('timed out')));
  if (data) socket.end(data);
  return Buffer.concat(await socket.toArray());
}

const held: object[] = [];

/** Opens TCP connections and never closes its end. NAT may take a closed one's port when the pool is nearly full. */
export async function holdConnections(count: number, { host = SERVER, port = WHOAMI_PORT, localAddress }: Target = {}) {
  for (let left = count; left > 0; left--) {
    const socket = connect({ host, port, localAddress, allowHalfOpen: true });
    await once(socket, 'connect');
    held.push(socket.on('error', () => {}).resume());
  }
}

/** One try; undefined if no answer comes. */
export async function whoami(protocol: 'tcp' | 'udp', target: Target = {}): Promise<Seen | undefined> {
  const to = { port: WHOAMI_PORT, ...target };
  const answer = await (protocol === 'udp' ? askOnce('?', to) : converse(undefined, to).catch(() => undefined));
  if (!answer) return undefined;
  const { address, port } = JSON.parse(`${answer}`);
  return { address, port };
}

/** Whether `size` random bytes come back intact: one datagram, or a TCP stream in both directions at once. */
export async function echo(protocol: 'tcp' | 'udp', size: number, target: Target = {}) {
  const data = randomBytes(size);
  const to = { port: ECHO_PORT, ...target };
  const answer = await (protocol === 'udp' ? askOnce(data, to) : converse(data, to));
  return answer?.equals(data) ?? false;
}

/**
 * Opens `count` UDP flows to one destination, and returns those whose first datagram was answered. In a crowd a flow
 * keeps its port only by lasting, so there each talks on until the kernel takes it for a stream.
 */
export async function flows(count: number, { host = SERVER, port = WHOAMI_PORT, wait = 1500 }: Target = {}) {
  const sockets = await Promise.all(Array.from({ length: count }, () => udpSocket()));
  const answers = [];
  const talkers: NodeJS.Timeout[] = [];
  for (const socket of sockets) {
    answers.push(ask(socket, '?', host, port, wait + count * 2));
    if (count >= CROWD)
      socket.once('message', () => talkers.push(setInterval(() => socket.send('?', port, host), 300)));
    await sleep(1);
  }
  const seen = (await Promise.all(answers)).filter(Boolean).map((answer): Seen => JSON.parse(`${answer}`));
  if (talkers.length > 0) await sleep(2700);
  for (const talker of talkers) clearInterval(talker);
  for (const socket of sockets) socket.close();
  return seen;
}

/** Makes `rate` exchanges a second, each from a socket of its own, and returns how many were answered. */
export async function exchanges(rate: number, seconds: number, target: Target = {}) {
  const answers = [];
  for (let due = performance.now(); answers.length < rate * seconds; ) {
    answers.push(askOnce('?', { port: WHOAMI_PORT, wait: 1000, ...target }));
    // A long stall is not made up for, which would be a higher rate than was asked.
    due = Math.max(due + 1000 / rate, performance.now() - 100);
    await sleep(due - performance.now());
  }
  return (await Promise.all(answers)).filter(Boolean).length;
}

/** Each socket asks each host, in an order of its own. Returns how many public ports each socket was seen from. */
export async function portsPerSocket(count: number, hosts: string[]) {
  const sockets = await Promise.all(Array.from({ length: count }, () => udpSocket()));
  const seen = sockets.map(() => new Set<number>());
  for (let round = 0; round < hosts.length; round++) {
    for (const [index, socket] of sockets.entries()) {
      const answer = await ask(socket, '?', hosts[(index + round) % hosts.length], WHOAMI_PORT, PATIENCE);
      seen[index].add(JSON.parse(`${answer}`).port);
    }
  }
  for (const socket of sockets) socket.close();
  return seen.map(({ size }) => size);
}

const streams: { socket: Socket; timer: NodeJS.Timeout; sent: number; answers: Seen[] }[] = [];

/** Starts one UDP flow of a datagram every few milliseconds, and returns its handle once it is answered. */
export async function startStream({ host = SERVER, port = WHOAMI_PORT, localPort }: Target = {}, interval = 5) {
  const socket = await udpSocket(undefined, localPort);
  const timer = setInterval(() => socket.send(`${stream.sent++}`, port, host), interval);
  const stream = { socket, timer, sent: 0, answers: [] };
  socket.on('message', (answer) => stream.answers.push(JSON.parse(`${answer}`)));
  await until('the first answer of a stream', () => stream.answers.length > 0);
  return streams.push(stream) - 1;
}

/** The stream's progress, and how the server last saw it. */
export function readStream(handle: number) {
  const { sent, answers } = streams[handle];
  const { address, port } = answers[answers.length - 1];
  return { sent, received: answers.length, last: { address, port } };
}

const connections: Connection[] = [];

/** Opens a TCP connection to the echo server, and returns its handle. */
export async function openConnection() {
  const socket = connect({ host: SERVER, port: ECHO_PORT });
  await once(socket, 'connect');
  return connections.push(socket) - 1;
}

/** Whether `size` random bytes come back intact on that connection, which stays open. */
export async function talk(handle: number, size: number) {
  const [socket, data, parts] = [connections[handle], randomBytes(size), []];
  socket.write(data);
  for (let length = 0; length < size; ) {
    const part = socket.read();
    if (part) length += parts[parts.push(part) - 1].length;
    else await once(socket, 'readable', { signal: AbortSignal.timeout(30_000) });
  }
  return data.equals(Buffer.concat(parts));
}

/** Also returns each distinct `address:port` that the server saw, in order. */
export async function stopStream(handle: number) {
  const stream = streams[handle];
  clearInterval(stream.timer);
  await until('stragglers', () => stream.answers.length >= stream.sent, 1).catch(() => {});
  stream.socket.close();
  const sources = [...new Set(stream.answers.map(({ address, port }) => `${address}:${port}`))];
  return { ...readStream(handle), lost: stream.sent - stream.answers.length, sources };
}
