/** `make soak`: renewals and renumberings under traffic, a second apart. docs/internals/testing.md has the method. */
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Lab, MODES, type Mode, type Subscriber, subscriber, until } from './support/lab';
import { leaseLine, renumber } from './support/leased-line';

/** V8 grows its heap in steps while it warms up, so memory gets this much room between the run's halves. */
const MEMORY_SLACK = 1.1;

/** Every step changes address and PSID. The address tells which port set applies. */
function subscriberAt(mode: Mode, step: number) {
  const host = 1 + (step % 250);
  return subscriber(mode, host, 1 + ((host * 37) % 255));
}

/** Notes the source of every TCP and UDP packet as it leaves the CE, before a relay can drop it. */
function watchWire({ isp }: Lab, mode: Mode) {
  const [protocol, port] = mode === 'map-t' ? ['@nh,48,8', '@nh,320,16'] : ['@nh,392,8', '@nh,480,16'];
  const ruleset = `table ip6 wire {
    set sources { typeof ip6 saddr . ${port}; flags dynamic; size 65535; }
    chain arrivals {
      type filter hook prerouting priority raw
      iifname ce0 ip6 saddr != fe80::/10 ip6 nexthdr != icmpv6 ${protocol} { 6, 17 } add @sources { ip6 saddr . ${port} }
    }
  }`;
  isp.run('nft -f -', ruleset);
  return () => {
    const pairs = isp.run('nft list set ip6 wire sources').matchAll(/([\da-f]+:[\da-f:]+) \. (\w+)/g);
    return [...pairs].map(([, address, number]) => ({ address, port: Number(number) }));
  };
}

/** The eBPF programs that are attached now, with their maps. The kernel's lists also hold other people's. */
function attachedObjects({ ce }: Lab): string[] {
  const ids = JSON.parse(ce.run('bpftool -j net show'))[0].tc.map(({ id }) => id);
  const programs = JSON.parse(ce.run('bpftool -j prog show')).filter(({ id }) => ids.includes(id));
  return programs.flatMap(({ id, map_ids = [] }) => [`prog ${id}`, ...map_ids.map((map) => `map ${map}`)]);
}

function livingObjects({ ce }: Lab): string[] {
  const list = (kind: string) => JSON.parse(ce.run(`bpftool -j ${kind} show`)).map(({ id }) => `${kind} ${id}`);
  return [...list('prog'), ...list('map')];
}

async function census(lab: Lab, pid: number, everAttached: Set<string>) {
  const lines = (script: string) => lab.ce.run(script).split('\n').length - 1;
  return {
    descriptors: await least(() => readdirSync(`/proc/${pid}/fd`).length),
    'eBPF objects': livingObjects(lab).filter((object) => everAttached.has(object)).length,
    filters: JSON.parse(lab.ce.run('bpftool -j net show'))[0].tc.length,
    'ruleset lines': lines('nft list ruleset'),
    routes: lines('ip route show table all; ip -6 neighbour show proxy'),
    'devices and addresses': lines('ip -o link; ip -o address'),
    'bpffs mounts': readFileSync(`/proc/${pid}/mounts`, 'utf8').match(/^\S+ \S+ bpf /gm)?.length ?? 0,
    files: await least(() => readdirSync(lab.ce.env.MAPCE_RUN_DIR).length),
  };
}

/** A reconcile in progress holds pipes and a draft file, so the least of several counts is the resting one. */
async function least(count: () => number) {
  const counts = [];
  for (; counts.length < 25; await sleep(20)) counts.push(count());
  return Math.min(...counts);
}

const residentMegabytes = (pid: number) =>
  Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;

async function renewUnderTraffic({ lab, kea }, count: number) {
  const stream = await lab.lan.probe.startStream();
  const [, intact] = await Promise.all([kea.renewals(count), lab.lan.probe.echo('tcp', 100_000)]);
  const { sent, lost, sources } = await lab.lan.probe.stopStream(stream);
  assert.deepEqual({ lost, sources: sources.length, intact }, { lost: 0, sources: 1, intact: true });
  return sent;
}

async function soak(mode: Mode, renewals: number, renumberings: number) {
  const lines: Subscriber[] = [subscriberAt(mode, 0)];
  const home = await leaseLine(undefined, { line: lines[0] });
  const { lab, client } = home;
  const { pid } = client.child;
  const wire = watchWire(lab, mode);
  const everAttached = new Set<string>();
  const survivor = await lab.lan.probe.startStream({}, 20);
  const memory: number[] = [];
  const each = Math.ceil(renewals / renumberings);
  let [packets, first] = [0, undefined];

  for (let step = 1; step <= renumberings; step++) {
    packets += await renewUnderTraffic(home, each);
    const line = subscriberAt(mode, step);
    lines.push(line);
    await renumber(home, { line });
    await until(
      'the running flow to move',
      async () => (await lab.lan.probe.readStream(survivor)).last.address === line.ipv4,
    );
    for (const object of attachedObjects(lab)) everAttached.add(object);
    first ??= await census(lab, pid, everAttached);
    memory.push(residentMegabytes(pid));
    if (step % 10 === 0) console.log(`${step * each} renewals, ${step} renumberings, ${memory.at(-1).toFixed(1)} MB`);
  }

  // The kernel frees replaced programs after a grace period.
  await home.kea.renewals(2);
  const last = await census(lab, pid, everAttached);
  const sources = wire();
  assert.equal(new Set(sources.map(({ address }) => address)).size, new Set(lines.map(({ ipv6 }) => ipv6)).size);
  const strays = sources.filter(({ address, port }) => !lines.find(({ ipv6 }) => ipv6 === address)?.owns(port));
  assert.deepEqual(strays, []);
  const half = Math.ceil(memory.length / 2);
  const [early, late] = [Math.max(...memory.slice(0, half)), Math.max(...memory.slice(-half))];
  console.log(`\n${mode}: ${renumberings * each} renewals lost none of ${packets} packets.`);
  console.log(
    `One flow lived through ${renumberings} renumberings; all ${sources.length} sources were inside their port sets.`,
  );
  console.log(`Peak memory: ${early.toFixed(1)} MB in the first half, ${late.toFixed(1)} MB in the second.`);
  console.table({ first, last });
  for (const [name, count] of Object.entries(last)) assert.ok(count <= first[name], `${name} grow`);
  assert.ok(late <= early * MEMORY_SLACK, 'memory grows');
  assert.equal(await client.stop(), 0);
  lab.close();
}

const [mode, renewals, renumberings] = [
  MODES.find((each) => each === process.argv[2]),
  ...process.argv.slice(3).map(Number),
];
if (!mode || ![renewals, renumberings].every((count) => Number.isInteger(count) && Number(count) > 0)) {
  console.error(`MODE must be one of ${MODES.join(', ')}; RENEWALS and RENUMBERINGS must be whole numbers above 0.`);
  process.exit(2);
}
soak(mode, renewals, renumberings);
