/** A lab in which `mapce run` has its line from Kea. */
import { Kea, type Offer } from './kea';
import { Lab, type Router, type Subscriber, until } from './lab';
import type { Job } from './machine';
import { startFarEnd } from './provider';

export function startClient(ce: Router, ...flags: string[]) {
  return ce.start([...ce.command, 'run', '--wan', 'wan0', ...flags]);
}

/** Waits for a line in the client's log that is not there yet. */
export async function logs(client: Job, pattern: RegExp, action: () => unknown = () => {}) {
  const from = client.output.length;
  await action();
  await until(
    () => `${pattern} in:\n${client.output}`,
    () => pattern.test(client.output.slice(from)),
  );
}

export const isUp = ({ mode, ipv4, ipv6 }: Subscriber) =>
  new RegExp(`${mode} is up: (${ipv4},|192.0.0.2,.* as ${ipv6},)`);

/** The CE has no IPv6 route and hears no router advertisement. */
export async function prepareLine(test: ConstructorParameters<typeof Lab>[0], offer: Offer) {
  const lab = new Lab(test);
  lab.ce.run('ip -6 route delete default');
  const [kea, relay] = await Promise.all([Kea.start(lab, offer), startFarEnd(lab, offer.line), lab.serve()]);
  lab.relay = relay;
  return { lab, kea };
}

export async function leaseLine(test: ConstructorParameters<typeof Lab>[0], offer: Offer, ...flags: string[]) {
  const { lab, kea } = await prepareLine(test, { eager: true, ...offer });
  const client = startClient(lab.ce, ...flags);
  await client.prints(isUp(offer.line));
  return { lab, kea, client };
}

/** The ISP moves the subscriber: its relay at once, its DHCPv6 server at the next renewal. */
export async function renumber({ lab, kea, client }: Awaited<ReturnType<typeof leaseLine>>, offer: Offer) {
  await logs(client, isUp(offer.line), async () => {
    await lab.relay.stop();
    lab.relay = await startFarEnd(lab, offer.line);
    await kea.offer(offer);
  });
}
