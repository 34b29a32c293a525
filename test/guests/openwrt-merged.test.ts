/** The trains of merged.test.ts, through OpenWrt's userland and firewall on OpenWrt's kernel. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MODES } from '../lab/support/lab';
import { Trains } from './merged/trains';
import { openHome } from './openwrt/home';

test('merged packets cross OpenWrt', async (t) => {
  const home = await openHome(t);
  const trains = new Trains(home.lab);
  const complaints = () => home.lab.ce.run('dmesg --level emerg,alert,crit,err,warn');
  const earlier = complaints();

  for (const mode of MODES) {
    await t.test(mode, async (step) => {
      await home.lease(mode);
      trains.use(home.line);
      await step.test('short tails', () => trains.shortTails());
      await trains.each(step);
    });
  }
  await t.test('with flow offloading', async (step) => {
    await home.lease('map-t');
    await home.setOffload('software');
    trains.use(home.line);
    await trains.each(step, ['fraglist']);
  });
  assert.equal(complaints(), earlier);
});
