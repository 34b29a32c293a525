import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import type { Browser, Page } from 'playwright-core';
import { LAN_HOST, type Lab, pings, ROOT, subscriber, until } from '../lab/support/lab';
import { DESKTOP, fitsWidth, PHONE, shows } from '../luci/support/browser';
import { prepareLine } from './support/line';
import { field, launchOnLan, logIn, saveAndApply, serve, visit } from './support/luci';
import { MANAGERS, type OpenWrt } from './support/openwrt';

const line = subscriber('map-e');
let lab: Lab;
let router: OpenWrt;
let browser: Browser;
let page: Page;

before(async () => {
  ({ lab, router } = await prepareLine(undefined, line));
  await router.boot();
  router.install();
  await router.hasAddress(line.ipv4);
  router.install('luci-app-mapce');
  await serve(router);
  browser = await launchOnLan(lab);
  page = await logIn(browser);
});
after(async () => {
  await browser?.close();
  lab.close();
});

const saved = () => router.run('uci show mapce').trim().split('\n').sort();
const imported = () => router.run('ls /etc/mapce').split('\n').filter(Boolean);

async function startFrom(options: string) {
  router.write('/etc/config/mapce', `config line 'main'\n${options}\n`);
  // procd holds back the trigger of reload_config for a moment. This fails if the options are flawed.
  router.attempt('reload_config; service mapce reload');
  await router.settled();
  await visit(page, 'settings');
  await page.locator('.mapce-preview .mapce-notice').first().waitFor();
}

const choose = (name: string, text: string) =>
  page.locator('[type=file]').setInputFiles({ name, mimeType: 'text/csv', buffer: Buffer.from(text) });

test('the status follows the line without a reload, and names its hosts', async () => {
  await shows(page, '.mapce-verdict', /IPv4 is up.*192\.0\.2\.18.*252/);
  await lab.lan.probe.flows(30);
  await shows(page, '.mapce-hosts', /192\.168\.1\.2.*Ports: 30 /);
  await shows(page, '.mapce-tiles', /\d [kM]?bit\/s/);
  router.configure(
    `add dhcp host\nset dhcp.@host[-1].name=laptop\nset dhcp.@host[-1].mac=${lab.lan.run('cat /sys/class/net/eth0/address')}`,
  );
  await page.getByText('Check again').click();
  await shows(page, '.mapce-hosts', /laptop 192\.168\.1\.2/);
  await shows(page, '.mapce-checks [data-check=traffic] .mapce-pass', /✓/);
});

test('a suggested port is copied over plain HTTP, and can be pasted', async () => {
  const button = page.locator('.mapce-buttons button').first();
  const port = await button.innerText();
  await button.click();
  await visit(page, 'settings');
  await field(page, 'reserve').press('Control+V');
  assert.equal(await field(page, 'reserve').inputValue(), port);
  assert.ok(line.owns(Number(port)));
});

test('a forward is added in one step, at a free port of the set, and works', async () => {
  await lab.lan.probe.serveWhoami();
  await visit(page, 'status');
  const port = Number(await page.locator('.mapce-add [name=port]').inputValue());
  await page.getByLabel('To the device').fill(LAN_HOST);
  await page.getByLabel('Its port').fill('9000');
  await page.getByRole('button', { name: 'Add forward' }).click();
  await shows(page, '.mapce-forwards li:has(.mapce-pass)', new RegExp(`^✓${port} Port ${port} → laptop:9000`));
  assert.ok(await lab.server.probe.whoami('tcp', { host: line.ipv4, port }));
  assert.notEqual(await page.locator('.mapce-add [name=port]').inputValue(), `${port}`);
  router.run('uci delete firewall.@redirect[-1]; uci commit; fw4 -q reload');
});

test('the options for routing, the traffic class and UPnP are saved as the file takes them', async () => {
  await startFrom('');
  await field(page, 'upnp_ports').fill('500');
  await shows(page, '[data-name=upnp_ports] .mapce-error', /from 0 to 128/);
  await field(page, 'upnp_ports').fill('8');
  await field(page, 'ip4table').fill('100');
  await field(page, 'zero_class').check();
  await saveAndApply(page);
  await until('the new table', () => router.status().table === 100);
  assert.match(saved().join(), /ip4table='100'.*upnp_ports='8'.*zero_class='1'/);
  await visit(page, 'status');
  await shows(page, '.mapce-line', /Routing table100/);
});

test('a setting is checked as it is typed, previewed, applied, and takes effect', async () => {
  await startFrom('');
  await field(page, 'mtu').pressSequentially('14000');
  await shows(page, '[data-name=mtu] .mapce-error', /from 576 to 9000, not "14000"/);
  await page.locator('.cbi-button-save').click();
  await page.getByRole('button', { name: 'Dismiss' }).click();
  await field(page, 'mtu').fill('1400');
  await field(page, 'offset').fill('4');
  await shows(page, '.mapce-preview ins', /240 \(4928-4943/);
  assert.deepEqual([router.status().port_count, await page.locator('.mapce-error').count()], [252, 0]);

  await saveAndApply(page);
  await until('the new settings', () => router.status().mtu === 1400);
  await router.settled();
  assert.equal(((await lab.lan.probe.whoami('udp')).port >> 4) & 0xff, 52);
  assert.deepEqual(
    [pings(lab.lan, undefined, '-Mdo', '-s1372'), pings(lab.lan, undefined, '-Mdo', '-s1373')],
    [true, false],
  );
  await visit(page, 'status');
  await shows(page, '.mapce-line', /MTU 1400/);
});

test('values written by hand are understood, and survive a save', async () => {
  const rules = `list rule '${line.rule}'\nlist rule '${subscriber('map-t').rule}'`;
  await startFrom(
    `option enabled 'yes'\noption legacy 'on'\noption mechanism 'MAP_E'\nlist reserve 4928\nlist reserve 4929\n${rules}`,
  );
  const { ipv6, mode, pool } = router.status();
  await shows(page, '.mapce-preview', /stay as they are/);
  await field(page, 'metric').fill('7');
  await saveAndApply(page);
  const now = await until('the new metric', () => router.status().metric === 7 && router.status());
  assert.deepEqual([now.ipv6, now.mode, now.pool.reserved], [ipv6, mode, pool.reserved]);
  assert.equal(router.run('uci get mapce.main.rule').trim(), `${line.rule} ${subscriber('map-t').rule}`);
});

test('a rule file is checked, imported and applied; until then the one in use stays', async () => {
  const table = (br: string) => {
    const others = Array.from(
      { length: 2000 },
      (_, at) => `map-e,3fff:0:${at.toString(16)}::/48,10.${at >> 8}.${at & 255}.0/24,8,${br}`,
    );
    return ['type,ipv6prefix,ipv4prefix,ealen,br', ...others, `map-e,2001:db8::/40,192.0.2.0/24,16,${br}`].join('\r\n');
  };
  await startFrom(`list rule '${line.rule}'`);
  await field(page, 'source').selectOption('file');
  await choose('bad.csv', 'type,ipv6prefix,ipv4prefix,ealen,br\nmap-e,2001:db8::/40,192.0.2.0/33,16,2001:db8:ffff::1');
  await shows(page, '.mapce-import', /not imported.*bad\.csv line 2/);
  assert.deepEqual(imported(), []);

  await choose('rules.csv', table('2001:db8:ffff::7'));
  await shows(page, '.mapce-preview ins', /2001:db8:ffff::7/);
  await saveAndApply(page);
  await until('the new relay', () => router.status().br === '2001:db8:ffff::7');
  assert.doesNotMatch(saved().join(), /\.rule=|source|preview/);

  const [inUse] = imported();
  for (const br of ['2001:db8:ffff::8', '2001:db8:ffff::9']) {
    await choose('rules.csv', table(br));
    await shows(page, '.mapce-preview ins', new RegExp(br));
  }
  await until('the unused import to go', () => imported().length === 2);
  await page.locator('.cbi-button-save').click();
  await page.locator('[data-indicator=uci-changes]').waitFor();
  await choose('rules.csv', table('2001:db8:ffff::a'));
  await shows(page, '.mapce-preview ins', /2001:db8:ffff::a/);
  assert.ok(imported().includes(inUse));
  assert.equal(router.status().br, '2001:db8:ffff::7');

  await field(page, 'source').selectOption('provider');
  await saveAndApply(page);
  await until("the provider's rule", () => router.status().source === 'dhcpv6');
});

test('a second section needs an interface of its own', async () => {
  await startFrom('');
  await page.getByText('Add settings for another interface').click();
  await shows(page, '.mapce-error', /An earlier section covers this/);
  await field(page, 'interface').selectOption('wan6');
  await field(page, 'metric').fill('9');
  await saveAndApply(page);
  await until('the new metric', () => router.status().metric === 9);
});

test('markup in the configuration stays text in the form', async () => {
  const markup = '<img src=x class=injected>';
  const options = ['interface', 'mtu', 'reserve', 'rules', 'mechanism'];
  await startFrom(options.map((option) => `option ${option} '${markup}'`).join('\n'));
  await shows(page, '[data-name=mtu] .mapce-error', /<img src=x/);
  await shows(page, '.mapce > .mapce-notice', /configuration has errors.*<img src=x/);
  await page.locator('.cbi-button-save').click();
  await shows(page, '.modal', /<img src=x/);
  assert.equal(await page.locator('.injected').count(), 0);
});

test('a broken set-up is shown, and repaired at a click', async () => {
  await startFrom('');
  await visit(page, 'status');
  router.run('nft delete table ip mapce-wan6_map');
  await shows(page, '.mapce-verdict', /IPv4 may not work/);
  await page.getByText('Apply again').click();
  await shows(page, '.mapce-verdict', /IPv4 is up/);
  assert.ok(pings(lab.lan));
});

test('a read-only user on a phone sees everything and can change nothing', async (t) => {
  const reader = await logIn(browser, 'reader', PHONE);
  t.after(() => reader.close());
  await shows(reader, '.mapce-checks', /\d+ passed/);
  assert.ok(await fitsWidth(reader));
  assert.equal(await reader.locator('.mapce-add').count(), 0);
  await visit(reader, 'settings');
  await shows(reader, '.mapce', /may look at these settings.*192\.0\.2\.18/);
  assert.ok(await fitsWidth(reader));
  // LuCI's own button beside a password only shows it.
  const controls = '#view :is(input, select, button):not(.cbi-input-password + button):enabled:visible';
  assert.equal(await reader.locator(controls).count(), 0);
});

test('the page speaks Japanese, from a catalogue that is what po2lmo writes', async (t) => {
  router.configure('set luci.languages.ja=Japanese');
  const japanese = await logIn(browser, 'root', { ...DESKTOP, locale: 'ja' });
  t.after(() => japanese.close());
  await shows(japanese, '.mapce-verdict', /IPv4 は接続されています/);

  router.write('/tmp/ja.po', readFileSync(join(ROOT, 'src/luci/po/ja.po')));
  router.run('/usr/libexec/po2lmo /tmp/ja.po /tmp/ja.lmo; cmp /tmp/ja.lmo /usr/lib/lua/luci/i18n/mapce.ja.lmo');
});

test('the package manager removes all of the page', () => {
  const files = () =>
    router.run(
      'find /www /usr/share/luci /usr/share/rpcd /usr/lib -type f -path "*mapce*" ! -path "/usr/lib/mapce/*" ! -path "/usr/lib/opkg/info/mapce.*" ! -name mapce.json',
    );
  assert.match(files(), /status\.js/);
  router.run(`${MANAGERS[0] === 'apk' ? 'apk del' : 'opkg remove'} luci-app-mapce`);
  assert.equal(files(), '');
});
