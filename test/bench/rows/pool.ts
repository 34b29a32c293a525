/** How far 252 ports go: one-shot exchanges with one server, and sockets that talk to many. */
import { type Lab, SERVER, startRelay, subscriber } from '../../lab/support/lab';
import type { Figure, Result } from '../figure';

/** Longer than the longest timeout that such a flow can get, so that the pool's worst moment is part of it. */
const SECONDS = 330;
const RATES = [
  { port: 53, rate: 100 },
  { port: 443, rate: 20 },
  { port: 3478, rate: 20 },
];
const [SOCKETS, SERVERS, ROUNDS] = [40, 8, 25];

const line = subscriber('map-t');

async function answered({ lan, server }: Lab, { port, rate }: (typeof RATES)[number]): Promise<Figure> {
  await server.probe.serveWhoami(port, SERVER);
  const started = performance.now();
  const count = await lan.probe.exchanges(rate, SECONDS, { port });
  return {
    name: `One-shot exchanges answered, ${rate} a second to port ${port}`,
    value: (100 * count) / (rate * SECONDS),
    unit: '%',
    atLeast: 99,
    basis: `${count} of ${rate * SECONDS} in ${Math.round((performance.now() - started) / 1000)} s`,
  };
}

async function splitSockets({ lan, ce, server }: Lab): Promise<Figure> {
  const hosts = Array.from({ length: SERVERS }, (_, at) => `203.0.113.${10 + at}`);
  server.run(hosts.map((host) => `ip address add ${host}/24 dev eth0`).join('; '));
  await Promise.all(hosts.map((host) => server.probe.serveWhoami(9000, host)));
  let split = 0;
  for (let round = 0; round < ROUNDS; round++) {
    ce.run('conntrack -F; nft flush set ip mapce-ce full-timeouts');
    split += (await lan.probe.portsPerSocket(SOCKETS, hosts)).filter((ports) => ports > 1).length;
  }
  return {
    name: `Sockets with several public ports, ${SOCKETS} to ${SERVERS} servers each`,
    value: (100 * split) / (SOCKETS * ROUNDS),
    unit: '%',
    atMost: 1,
    basis: `${split} of ${SOCKETS * ROUNDS}`,
  };
}

export async function pool(open: () => Lab): Promise<Result> {
  const lab = open();
  await startRelay(lab, line);
  lab.ce.up(line);
  const split = await splitSockets(lab);
  return { figures: [...(await Promise.all(RATES.map((each) => answered(lab, each)))), split] };
}
