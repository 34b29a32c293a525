/**
 * Breaks one or two things at random, and holds the doctor's word against what a LAN host finds. `make test` runs briefly
 * from a fixed seed. `make fuzz-doctor` runs long, and begins with each mishap alone.
 */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { doctor } from '../support/doctor';
import { Lab, MODES, ON_QUICKJS, requireTools, SERVER, startRelay, subscriber, wholeAddress } from '../support/lab';
import { MISHAPS, USUAL_FIREWALL } from './mishaps';

requireTools('qjs iptables-nft');
const SEED = Number(process.env.FUZZ_SEED ?? 7597);
const RUNS = Number(process.env.FUZZ_RUNS ?? 20);
const NAMES = Object.keys(MISHAPS);
const LINES = {
  ...Object.fromEntries(MODES.map((mode) => [mode, subscriber(mode)])),
  'a whole address': wholeAddress('map-t'),
};
const PATIENCE = { brief: 700, full: 5000 };

const homes = fc.record({
  kind: fc.constantFrom(...Object.keys(LINES)),
  hasFirewall: fc.boolean(),
  hasWorked: fc.boolean(),
  mishaps: fc.shuffledSubarray(NAMES, { minLength: 1, maxLength: 2 }),
});

/** Whether TCP, UDP, ping and full-sized packets are answered. */
async function answers({ lan }: Lab, wait: number) {
  const results = await Promise.all([
    lan.probe.whoami('tcp', { wait }),
    lan.probe.whoami('udp', { wait }),
    lan.start(['ping', '-nc1', `-W${wait / 1000}`, SERVER]).exited.then((status) => status === 0),
    lan.probe.echo('tcp', 6000, { wait }).catch(() => false),
    lan.probe.echo('udp', 1472, { wait }),
  ]);
  return results.every(Boolean) ? 'all' : results.some(Boolean) ? 'some' : 'none';
}

fc.sample(homes, { seed: SEED, numRuns: RUNS, unbiased: true }).forEach(
  ({ kind, hasFirewall, hasWorked, mishaps: drawn }, run) => {
    const mishaps = RUNS >= NAMES.length && run < NAMES.length ? [NAMES[run]] : drawn;
    const home = [kind, hasFirewall && 'with a firewall', hasWorked && 'in use'].filter(Boolean).join(', ');

    test(`seed ${SEED}, run ${run} (${home}): ${mishaps.join(', and ')}`, async (t) => {
      const [lab, line] = [new Lab(t), LINES[kind]];
      const { ce } = lab;
      ce.command = ON_QUICKJS;

      // Or the first large datagram each way would be spent on finding the path's MTU.
      for (const end of [lab.lan, lab.server]) end.run('sysctl -qw net.ipv4.ip_no_pmtu_disc=1');
      await Promise.all([startRelay(lab, line), lab.serve()]);
      if (hasFirewall) ce.run(USUAL_FIREWALL);
      ce.up(line);
      if (hasWorked) {
        assert.equal(await answers(lab, PATIENCE.full), 'all');
        // Conntrack's clock shows whole seconds, so the doctor can order closer events only by luck.
        await sleep(1000);
      }
      MISHAPS[mishaps[0]](lab, line);
      try {
        MISHAPS[mishaps[1]]?.(lab, line);
      } catch (error) {
        t.diagnostic(`the first mishap left nothing for the second: ${error.message.split('\n').at(-2)}`);
      }

      let found = await answers(lab, PATIENCE.brief);
      const verdict = await doctor(ce);
      const said = `\n${verdict.checks
        .map(({ id, status, message }) => `${status} ${id}: ${message}`)
        .filter((text) => !/^pass (?!traffic)/.test(text))
        .join('\n')}\n${ce.run('conntrack -L -f ipv4')}`;
      const fails = verdict.having('fail').length > 0;
      // A slow machine is no dead line.
      if (found !== 'all' && !fails) found = await answers(lab, PATIENCE.full);
      t.diagnostic(`answered: ${found}; fails: ${verdict.having('fail')}; warns: ${verdict.having('warn')}`);
      const isDetoured = verdict.checks.some(
        ({ id, status, message }) => id === 'routes' && status === 'warn' && /standby/.test(message),
      );

      if (found === 'none') assert.ok(fails, `the LAN has no IPv4, and no check fails: ${said}`);
      // Beside a way out that works, the line itself may still be broken.
      if (found === 'all' && !(isDetoured && mishaps.length > 1))
        assert.ok(!fails, `a check fails on a working line: ${said}`);
      if (found === 'some' && !fails && verdict.having('warn').length === 0)
        (await doctor(ce, ['--probe', SERVER])).says('probe', 'warn', /large packets/);
    });
  },
);
