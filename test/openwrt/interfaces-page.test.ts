/** The line on LuCI's own Interfaces page. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ROUTER, subscriber, until } from '../lab/support/lab';
import { shows } from '../luci/support/browser';
import { carriesAgain } from './support/checks';
import { openLine } from './support/line';
import { launchOnLan, logIn, serve } from './support/luci';

test("the Interfaces page shows the line's counters, and restarts it once it has a section", async (t) => {
  const line = subscriber('map-e');
  const { lab, router } = await openLine(t, line, {}, (router) => router.preinstall('luci-app-mapce'));
  // As in a default image. Under uhttpd-mod-ucode, LuCI does not know its document root and preloads nothing.
  router.run('uci -q delete uhttpd.main.ucode_prefix || true; uci commit');
  await serve(router);
  const browser = await launchOnLan(lab);
  t.after(() => browser.close());
  const page = await logIn(browser);
  const showsCounters = async (name: string) => {
    await page.goto(`http://${ROUTER}/cgi-bin/luci/admin/network/network`);
    const cell = `[data-sid=${name}] [data-name=_ifacestat]`;
    await shows(page, cell, /RX:/);
    assert.ok(await lab.lan.probe.echo('tcp', 3_000_000));
    await shows(page, cell, /^(?!.*RX.*RX).*RX:\s3\.\d+ MB.*TX:\s3\.\d+ MB/s);
  };
  await showsCounters('wan6_map');

  router.configure('set network.wan=interface\nset network.wan.proto=map');
  await router.hasAddress(line.ipv4, 'wan');
  await showsCounters('wan');
  await page.locator('[data-sid=wan] .reconnect').click();
  await until('the restart', () => router.run('logread').includes("'wan' is now down"), 60);
  await carriesAgain(lab, line);
});
