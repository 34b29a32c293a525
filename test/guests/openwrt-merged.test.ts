/** The chained trains of merged.test.ts, in MAP-T, through OpenWrt's userland and firewall on OpenWrt's kernel. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Trains } from './merged/trains';
import { openHome } from './openwrt/home';

test('merged packets cross OpenWrt', async (t) => {
  const home = await openHome(t);
  const trains = new Trains(home.lab);
  const complaints = () => home.lab.ce.run('dmesg --level emerg,alert,crit,err,warn');
  const earlier = complaints();

  trains.use(home.line);
  await t.test('short tails', () => trains.shortTails());
  await trains.each(t, ['fraglist']);
  assert.equal(complaints(), earlier);
});
