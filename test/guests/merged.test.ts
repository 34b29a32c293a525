/** Packets that GRO merged or that GSO has yet to cut. A mistake with those can panic the kernel. */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { release } from 'node:os';
import { test } from 'node:test';
import { chainTreatment } from '../../src/kernel/chains';
import { Lab, MODES, ON_QUICKJS, subscriber } from '../lab/support/lab';
import { Trains } from './merged/trains';
import { usesCache } from './traffic';

const RELEASE = '/proc/sys/kernel/osrelease';
/** That of OpenWrt 24.10.0. Its chains have to be flattened, which is safe on every later kernel too. */
const OLD_RELEASE = '6.6.73';

test(`merged packets on Linux ${release()}`, async (t) => {
  const lab = new Lab(t);
  lab.ce.command = ON_QUICKJS;
  const trains = new Trains(lab);
  const errors = () => lab.ce.run('dmesg --level emerg,alert,crit,err,warn');
  const logged = errors();

  async function eachMode(step, merges?: string[]) {
    for (const mode of MODES) {
      await step.test(mode, async (part) => {
        lab.ce.up(subscriber(mode));
        trains.use(subscriber(mode));
        await part.test('three chained segments in kmalloc buffers, the last one shorter', { skip: trains.lost }, () =>
          trains.shortTails(),
        );
        await trains.each(part, merges);
      });
    }
  }

  /** lw4o6 differs from MAP-E only in its ports, which a cached flow does not map. */
  async function cached(step, merges: string[]) {
    for (const mode of ['map-t', 'map-e'] as const) {
      await step.test(`${mode} with the flow cache`, async (part) => {
        lab.ce.up(subscriber(mode), '--offload', 'lan0');
        trains.use(subscriber(mode), true);
        await usesCache(
          () => lab.ce.mapce('status', '--json'),
          () => trains.each(part, merges, false),
        );
      });
    }
  }

  await eachMode(t);
  await cached(t, ['plain GRO', 'UDP forwarding', 'fraglist']);
  if (chainTreatment(release()) !== chainTreatment(OLD_RELEASE)) {
    execFileSync('mount', ['--bind', lab.write('release', `${OLD_RELEASE}\n`), RELEASE]);
    await t.test(`as for Linux ${OLD_RELEASE}`, async (step) => {
      await eachMode(step, ['fraglist']);
      await cached(step, ['fraglist']);
    });
  }
  await t.test('the kernel logged nothing', () => assert.equal(errors(), logged));
});
