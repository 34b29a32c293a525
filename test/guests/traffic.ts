/** The traffic that every guest must carry, with the patience that an emulated CPU needs. */
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { Lab, ON_NODE, ON_QUICKJS, pings, SERVER, type Subscriber } from '../lab/support/lab';

export const SLOW = { wait: 60_000 };

/** Starting a lab takes a guest many seconds, so each file shares one. Its router runs QuickJS where Debian has it. */
export async function openLab(test) {
  const lab = new Lab(test);
  lab.ce.command = existsSync('/usr/bin/qjs') ? ON_QUICKJS : ON_NODE;
  await lab.serve();
  return lab;
}

export async function carriesTraffic(lab: Lab, line: Subscriber, icmpHost = SERVER) {
  const { probe } = lab.lan;
  const check = (passed: boolean, what: string) =>
    passed || assert.fail(`${what} did not pass:\n${lab.ce.mapce('status')}`);
  lab.server.run('nft "flush set ip witness sources; flush set ip witness echoes"');

  check(pings(lab.lan, icmpHost, '-W20'), 'a ping');
  // RFC 7915 1.2: a stateless translator drops ICMP in fragments.
  if (line.mode !== 'map-t') check(pings(lab.lan, icmpHost, '-W20', '-Mdont', '-s5000'), 'a ping in fragments');
  check(await probe.echo('udp', 101, SLOW), 'a small datagram');
  check(await probe.echo('udp', 9001, SLOW), 'a datagram in fragments');
  check(await probe.echo('tcp', 300_000, SLOW).catch(() => false), 'a TCP stream');
  const toClosedPort = lab.lan.attempt(`echo | socat -t20 - UDP4:${icmpHost}:1`);
  check(/refused/.test(toClosedPort.stderr), 'an ICMP error');

  const sources = lab.sources();
  assert.ok(sources.length > 0);
  assert.deepEqual(
    sources.filter(({ address, port }) => address !== line.ipv4 || !line.owns(port)),
    [],
  );
}

/** Runs the action, during which the flow cache has to carry packets both ways. `status` gives mapce's, in JSON. */
export async function usesCache(status: () => string | Promise<string>, action: () => Promise<unknown>) {
  const counters = async () => JSON.parse(await status()).domains[0].counters;
  const before = await counters();
  await action();
  const after = await counters();
  for (const key of ['tx_cached', 'rx_cached']) assert.ok(after[key] > before[key], `${key} did not grow`);
}

export function carriesCached(lab: Lab, line: Subscriber, icmpHost?: string) {
  return usesCache(
    () => lab.ce.mapce('status', '--json'),
    () => carriesTraffic(lab, line, icmpHost),
  );
}

/** `listing` is bpftool's list of programs, in JSON. */
export function assertCompiled(listing: string) {
  const programs = JSON.parse(listing).filter(({ name }) => name?.startsWith('mapce'));
  assert.ok(programs.length > 0);
  for (const { name, jited } of programs) assert.ok(jited, `${name} is interpreted`);
}
