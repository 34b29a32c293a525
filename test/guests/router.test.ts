/** The guest that GUEST names is the router, and the rest of the lab runs on the host. So the guest needs no Node. */
import assert from 'node:assert/strict';
import { existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Lab, MODES, ROUTER, startRelay, subscriber, until } from '../lab/support/lab';
import { type Architecture, runInGuest } from './qemu';
import { assertCompiled, carriesTraffic, usesCache } from './traffic';

const ARCHITECTURE = process.env.GUEST as Architecture;
const MAPCE = 'qjs --std dist/mapce';

/** The lab's router becomes two switches. Returns a function that runs a script in the guest between them. */
function bootRouter({ ce }: Lab) {
  ce.run(`sysctl -qw net.ipv6.conf.all.disable_ipv6=1 net.ipv6.conf.default.disable_ipv6=1; ip address flush dev lan0
    for side in lan wan; do
      ip tuntap add guest$side mode tap; ip link add switch$side up type bridge mcast_snooping 0
      ip link set guest$side master switch$side up; ip link set \${side}0 master switch$side
    done`);
  let directory: string;
  let running = true;
  const path = (name: string) => join(directory, name);
  const guest = runInGuest(ARCHITECTURE, join(__dirname, 'router.sh'), {
    network: { namespace: ce.namespace, taps: ['guestlan', 'guestwan'] },
    started: (staged) => {
      directory = staged;
    },
  }).finally(() => {
    running = false;
  });

  async function run(script: string) {
    writeFileSync(path('next'), script);
    renameSync(path('next'), path('request'));
    await until(`the guest to run ${script}`, () => !running || existsSync(path('finished')), 1800);
    if (!running) await guest;
    const [status, stdout, stderr] = ['finished', 'stdout', 'stderr'].map((name) => readFileSync(path(name), 'utf8'));
    rmSync(path('finished'));
    assert.equal(status, '0\n', `${script}:\n${stdout}${stderr}`);
    return stdout;
  }
  const end = () => {
    writeFileSync(path('end'), '');
    return guest;
  };
  return { run, end };
}

test(`a router on ${ARCHITECTURE}`, async (t) => {
  const lab = new Lab(t);
  const router = bootRouter(lab);
  await lab.serve();
  t.diagnostic(
    await router.run(`sysctl -qw net.ipv6.conf.all.forwarding=1 net.ipv6.conf.eth1.accept_dad=0
      ip link set lo up; ip link set eth0 up; ip link set eth1 up
      ip address add ${ROUTER}/24 dev eth0; ip address add fe80::2/64 dev eth1; ip route add default via fe80::1 dev eth1
      uname -srm`),
  );
  // The relays read raw packets, so their checksums must be complete, as they are on a wire.
  lab.ce.run('ethtool -K wan0 tx off');

  for (const { mode, prefix, rule } of MODES.map((each) => subscriber(each))) {
    await t.test(
      `${mode} carries traffic, also in the flow cache, and the JIT compiles every program`,
      async (step) => {
        const relay = await startRelay(lab, subscriber(mode));
        step.after(() => relay.stop());
        const up = `${MAPCE} up --wan eth1 --prefix ${prefix} --rule ${rule},fmr`;
        const carries = async () => {
          await carriesTraffic(lab, subscriber(mode));
          assertCompiled(await router.run('bpftool --json prog show'));
        };
        await router.run(up);
        await carries();
        await router.run(`${up} --offload eth0`);
        await usesCache(() => router.run(`${MAPCE} status --json`), carries);
      },
    );
  }

  await t.test('status reads the counters, and down leaves no device', async () => {
    const [{ state, counters }] = JSON.parse(await router.run(`${MAPCE} status --json`)).domains;
    assert.equal(state, 'up');
    for (const bytes of [counters.rx_bytes, counters.tx_bytes])
      assert.ok(bytes > 900_000 && bytes < 9_000_000, `${bytes}`);
    assert.doesNotMatch(await router.run(`${MAPCE} down; ip link show`), /map-ce@/);
  });
  await router.end();
});
