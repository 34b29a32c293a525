import assert from 'node:assert/strict';
import { after, afterEach, before, describe, test } from 'node:test';
import type { Browser } from 'playwright-core';
import { until } from '../lab/support/wait';
import { DESKTOP, fitsWidth, launch, PHONE, shows } from './support/browser';
import { recorded, STATES, Stage } from './support/stage';

const MARKUP = `<img src=x class=injected onerror="throw 1">"'&amp;{count}$&${'w'.repeat(120)}`;

let browser: Browser;
let stage: Stage;
before(async () => {
  browser = await launch();
  stage = await Stage.open(browser);
});
afterEach(() => assert.deepEqual(stage.errors, []));
after(() => browser?.close());

describe('the verdict', () => {
  const VERDICTS = {
    up: ['pass', /IPv4 is up.*share the address 192\.0\.2\.18.*252 of its ports/],
    'forward outside': ['warn', /with a warning.*443/],
    'behind a VPN': ['skip', /IPv4 leaves by wg0, not by this line.*prefer a VPN/],
    UPnP: ['pass', /IPv4 is up/],
    exhausted: ['fail', /may not work.*exhausted/],
    degraded: ['fail', /may not work.*nftables table.*Apply again/],
    'flawed configuration': ['pass', /IPv4 is up/],
    lw4o6: ['pass', /256 of its ports/],
    legacy: ['pass', /198\.18\.0\.18.*240 of its ports/],
    'large set': ['warn', /8,192 of its ports.*subnet bits/],
    'whole address': ['warn', /192\.0\.2\.18 is yours alone/],
    'switched off': ['skip', /not in use.*Open settings/],
    'nothing returns': ['fail', /may not work.*a check has found a fault/],
    'bad rule, earlier one kept': ['warn', /earlier settings.*needs 58/],
    'no options': ['fail', /provider sends no rule.*Open settings/],
    'no matching rule': ['fail', /no rule fits.*3fff::\/40/],
    'bad rule': ['fail', /rule cannot work.*needs 58/],
    several: ['fail', /rule cannot work.*backup.*Open interfaces/],
    'no lease': ['fail', /waiting for IPv6.*wan6.*Open interfaces/],
  };

  for (const state of STATES) {
    test(`${state}: says so, and fits a phone`, async (t) => {
      const [tone, words] = VERDICTS[state];
      await stage.page.setViewportSize(PHONE.viewport);
      t.after(() => stage.page.setViewportSize(DESKTOP.viewport));
      await stage.showStatus(recorded(state));
      assert.match(await stage.text(`.mapce-verdict.mapce-${tone}`), words);
      assert.doesNotMatch(await stage.text('.mapce > div'), /undefined|NaN|null|\{\w+\}/);
      assert.ok(await fitsWidth(stage.page));
    });
  }

  test('a way out that leads nowhere, or past the line on its own uplink, is a warning', async () => {
    const replies = recorded('up');
    for (const [egress, words] of [
      [{ by: 'none' }, /IPv4 has no route.*Open settings/],
      [{ by: 'uplink', device: 'wan0', gateway: '100.64.9.1' }, /leaves by wan0.*route metrics.*Open interfaces/],
    ] as const) {
      replies.status.domains[0].egress = egress;
      await stage.showStatus(replies);
      assert.match(await stage.text('.mapce-verdict.mapce-warn'), words);
    }
    assert.match(await stage.text('.mapce-line'), /IPv4 leaves bywan0 → 100\.64\.9\.1/);
  });

  test("behind the provider's NAT, the page says how the line was found, and offers no forward", async () => {
    const replies = recorded('whole address');
    const sources = [
      { source: 'dhcpv6', state: 'none', detail: 'it has no option 64, 94, 95 or 96' },
      { source: 'hb46pp', state: 'used', detail: `dslite, from ${MARKUP}` },
    ];
    Object.assign(replies.status.domains[0], { mode: 'dslite', carrier_nat: true, source: 'hb46pp', sources });
    await stage.showStatus(replies);
    assert.match(await stage.text('.mapce-verdict'), /port forwards cannot work/);
    assert.match(await stage.text('.mapce-sources'), /DHCPv6 · Found nothing.*HB46PP · In use/);
    assert.equal(await stage.count('.mapce-prefix, .mapce-forwards, .injected'), 0);
  });

  test('a flawed configuration has a notice of its own', async () => {
    await stage.showStatus(recorded('flawed configuration'));
    assert.match(await stage.text('.mapce-notice'), /last good settings stay.*not "99"/);
  });

  test('only a user who may write can apply the settings again', async () => {
    await stage.showStatus(recorded('degraded'), false);
    assert.equal(await stage.count('[data-action=repair]'), 0);
    await stage.showStatus(recorded('degraded'));
    stage.replies = { ...recorded('up'), reload: { errors: [] } };
    await stage.page.click('[data-action=repair]');
    await shows(stage.page, '.mapce-verdict', /IPv4 is up/);
    assert.ok(stage.calls.includes('reload'));
  });

  test('a `proto map` section without a rule of its own is mended in the settings', async () => {
    const replies = recorded('several');
    for (const line of replies.status.domains) line.inherits = true;
    await stage.showStatus(replies);
    assert.match(await stage.text('.mapce-verdict.mapce-fail'), /Open settings$/);
  });

  test('each of several lines has its verdict, and its details on a tab', async () => {
    await stage.showStatus(recorded('several'));
    assert.match(await stage.text('.mapce-verdict.mapce-pass'), /IPv4 is upwan/);
    assert.equal(await stage.count('.mapce-checks .mapce-fail'), 1);
    await stage.page.click('.cbi-tabmenu [data-value=wan]');
    await stage.refresh();
    assert.match(await stage.text('.mapce-tiles'), /192\.0\.2\.18/);
    assert.equal(await stage.count('.mapce-checks .mapce-fail'), 0);
  });
});

describe('the pictures', () => {
  const bits = async (part: string) => (await stage.texts(`.mapce-bits .mapce-${part}`)).join('');
  const squares = (state: string) =>
    stage.page.locator(`.mapce-blocks .mapce-${state}`).evaluateAll((all) => all.map((each) => each.title));

  test('the prefix splits as in RFC 7597, also within a digit, and not at all for a binding', async () => {
    await stage.showStatus(recorded('up'));
    assert.equal((await stage.texts('.mapce-bits b')).join(''), '20010db800123400');
    assert.deepEqual([await bits('suffix'), await bits('psid')], ['00010010', '00110100']);
    assert.deepEqual(await stage.texts('.mapce-parts strong'), ['2001:db8::/40', '18', '52', '256']);
    await stage.showStatus(recorded('legacy'));
    assert.deepEqual([(await bits('rule')).length, await bits('suffix')], [31, '00000000000010010']);
    await stage.showStatus(recorded('large set'));
    assert.deepEqual([await bits('psid'), await bits('spare')], ['001', '10100']);
    await stage.showStatus(recorded('lw4o6'));
    assert.deepEqual(await stage.texts('.mapce-parts strong'), ['2001:db8:12:3400::/56', '256']);
  });

  test('each port has a square that says whether it is used, reserved or free', async () => {
    const replies = recorded('up');
    const used = replies.ports.domains[0].ports.map(({ port }) => `${port}`);
    await stage.showStatus(replies);
    assert.deepEqual(await squares('used'), used);
    assert.deepEqual(await squares('reserved'), ['2256', '2257', '2258', '2259']);
    assert.equal((await squares('free')).length, 248 - used.length);
  });

  test('a large set has several ports in a square, and a whole address no picture', async () => {
    const replies = recorded('large set');
    replies.ports.domains[0].ports = [{ port: 8230, flows: 1 }];
    await stage.showStatus(replies);
    assert.deepEqual([await squares('used'), (await squares('free')).length], [['8224-8255'], 255]);
    await stage.showStatus(recorded('whole address'));
    assert.equal(await stage.count('.mapce-ports, .mapce-forwards'), 0);
  });

  test('hosts have their names, the busiest first', async () => {
    await stage.showStatus({ ...recorded('up'), getHostHints: { mac: { name: 'laptop', ipaddrs: ['192.168.1.2'] } } });
    await shows(stage.page, '.mapce-hosts ul', /^laptop 192\.168\.1\.2Ports: 30 .*192\.168\.1\.3Ports: 1 /);
  });

  test('a forward outside the set is marked, and a click copies a port that works', async () => {
    await stage.showStatus(recorded('forward outside'));
    assert.match(await stage.text('.mapce-forwards li:has(.mapce-warn)'), /443 Web.*nobody can reach it/);
    await stage.page.getByRole('button', { name: '63699' }).click();
    assert.match(await stage.text('.mapce-forwards'), /Copied 63699/);
    await stage.page.evaluate("document.body.append(document.createElement('input'))");
    await stage.page.press('input', 'Control+V');
    assert.equal(await stage.page.inputValue('input'), '63699');
  });
});

describe('adding a forward', () => {
  const field = (name: string) => stage.page.locator(`.mapce-add [name=${name}]`);
  const access = { access: true };

  test('takes a device and a click, and then offers the next free port', async () => {
    const replies = recorded('up');
    const added = [];
    const add_forward = (fields) => {
      added.push(fields);
      replies.ports.domains[0].suggested = [[62672, 62675]];
      return { port: Number(fields.port) };
    };
    await stage.showStatus({ ...replies, access, add_forward });
    await field('host').fill('192.168.1.7');
    await stage.refresh();
    await stage.page.getByRole('button', { name: 'Add forward' }).click();
    await shows(stage.page, '.mapce-add', /Port 63699 is forwarded now/);
    assert.deepEqual(added, [
      { line: 'wan6_map', port: '63699', host: '192.168.1.7', host_port: '', protocol: 'tcp udp', name: '' },
    ]);
    assert.deepEqual([await field('port').inputValue(), await field('host').inputValue()], ['62675', '']);
  });

  test("shows the router's refusal, and keeps what was typed", async () => {
    await stage.showStatus({ ...recorded('up'), access, add_forward: { error: MARKUP } });
    await stage.page.getByRole('button', { name: '63696' }).click();
    await field('host').fill('console');
    await field('host').press('Enter');
    await shows(stage.page, '.mapce-add .mapce-fail', /was not added\.<img/);
    assert.deepEqual([await field('port').inputValue(), await field('host').inputValue()], ['63696', 'console']);
  });

  test('is not offered to a user who may not edit the firewall', async () => {
    await stage.showStatus({ ...recorded('up'), access: { access: false } });
    assert.deepEqual([await stage.count('.mapce-forwards'), await stage.count('.mapce-add')], [1, 0]);
  });
});

test("miniupnpd's share and mappings are listed, and only where it is on", async () => {
  await stage.showStatus(recorded('UPnP'));
  assert.match(await stage.text('.mapce-upnp'), /these ports: 61648-61651 .*64720-64723/);
  const [pmp, game] = await stage.texts('.mapce-upnp li');
  assert.match(pmp, /^61648 TCP → 192\.168\.1\.2:51413NAT-PMP .* Expires in \d+ min/);
  assert.match(game, /^64720 UDP → 192\.168\.1\.2:3074Game console/);
  await stage.showStatus(recorded('up'));
  assert.equal(await stage.count('.mapce-upnp'), 0);
});

describe('a refresh', () => {
  const runs = () => stage.calls.filter((method) => method === 'doctor').length;

  test('gives rates, and none when the counters start again', async () => {
    const replies = recorded('up');
    await stage.showStatus(replies);
    replies.status.domains[0].counters.rx_bytes += 7.5e9;
    await stage.page.clock.fastForward(6_000_000);
    await stage.refresh();
    assert.match(await stage.text('.mapce-tiles'), /Download(10\.0|9\.9) Mbit\/s6\.98 GiB in allUpload0 bit\/s/);
    replies.status.domains[0].counters.rx_bytes = 0;
    await stage.page.clock.fastForward(5000);
    await stage.refresh();
    assert.match(await stage.text('.mapce-tiles'), /Download–/);
  });

  test('keeps what is open, focused and selected', async () => {
    const replies = recorded('exhausted');
    await stage.showStatus(replies);
    await stage.page.click('.mapce-line summary');
    await stage.page.evaluate("getSelection().selectAllChildren(document.querySelector('.mapce-tiles strong'))");
    replies.status.domains[0].counters.drops.no_ports = 1200;
    await stage.refresh();
    assert.match(await stage.text('.mapce-line details[open]'), /1,201, by reason1,200 protocols without ports/);
    assert.deepEqual(await stage.page.evaluate('[document.activeElement.tagName, String(getSelection())]'), [
      'SUMMARY',
      '192.0.2.18',
    ]);
  });

  test('runs the checks only after a change, a minute or a click, and shows their remedies', async () => {
    await stage.showStatus(recorded('up'));
    await stage.refresh();
    assert.equal(runs(), 1);
    const dead = recorded('nothing returns');
    stage.replies = { ...recorded('up'), doctor: dead.doctor };
    await stage.page.clock.fastForward(61_000);
    await stage.refresh();
    const { remedy } = dead.doctor.checks.find(({ status }) => status === 'fail');
    assert.ok((await stage.text('.mapce-checks > ul')).includes(remedy.slice(1)));
    stage.replies = recorded('no lease');
    await stage.refresh();
    await stage.page.click('[data-action=check]');
    await until('a fourth run', () => runs() === 4);
    await stage.showStatus(recorded('up'));
    stage.replies = recorded('behind a VPN');
    await stage.refresh();
    assert.equal(runs(), 2);
  });

  test('that fails shows no stale figures, and the next one recovers', async () => {
    await stage.showStatus(recorded('up'));
    for (const status of [undefined, { error: 'nft is missing' }]) {
      stage.replies = { status };
      await stage.refresh();
      assert.match(await stage.text('.mapce > div'), /^!The status cannot be read.*(not found|is missing)\.$/);
    }
    stage.replies = recorded('up');
    await stage.refresh();
    assert.match(await stage.text('.mapce-verdict'), /IPv4 is up/);
  });

  test('shows the line even when the ports and the checks cannot be had', async () => {
    await stage.showStatus({ status: recorded('up').status });
    assert.match(await stage.text('.mapce > div'), /IPv4 is up.*The checks could not run/);
  });
});

describe('the preview', () => {
  const [same, moved, refused] = recorded('up').calc;
  const lines = JSON.stringify(recorded('up').status.domains);
  const mount = (calc: unknown) =>
    stage.mount({ calc }, `new mapce.Preview(router, ${lines})`, 'mapce.page(shown.element)');
  const start = (values: unknown) => stage.page.evaluate(`var done = shown.show(${JSON.stringify(values)}); 0`);
  const preview = async (calc: unknown, values?: object) => {
    await mount(calc);
    await start(values);
    await stage.page.clock.fastForward(1000);
    await stage.page.evaluate('done');
    return stage.text('.mapce-preview');
  };

  test('marks what would change', async () => {
    assert.match(await preview(same, {}), /stay as they are.*192\.0\.2\.18/);
    assert.match(await preview(moved, { offset: '4' }), /will change/);
    assert.deepEqual(await stage.texts('del, ins'), ['252 (1232-1235, 2256-2259, …)', '240 (4928-4943, 9024-9039, …)']);
  });

  test('says why settings would not work', async () => {
    assert.match(await preview(refused, { offset: '12' }), /give no IPv4.*make 20 bits/);
    assert.match(await preview(same, { nat: '0' }), /give no IPv4.*needs NAT/);
    assert.match(await preview(same, { reserve: '1-65535' }), /give no IPv4.*leave some for NAT/);
    assert.match(await preview(same, { reserve: '443' }), /443 includes ports outside/);
    assert.match(await preview(same, { enabled: '0' }), /will be off/);
    assert.match(await preview(same), /Correct the marked settings/);
    assert.match(await preview(undefined, {}), /did not give a preview/);
  });

  test('ignores a slow answer to an earlier question', async () => {
    let answerFirst: (reply: object) => void;
    await mount(({ offset }) => (offset ? moved : new Promise((resolve) => (answerFirst = resolve))));
    await start({});
    await until('the first question', () => answerFirst);
    await stage.page.evaluate("shown.show({ offset: '4' })");
    answerFirst(same);
    await stage.page.evaluate('done');
    assert.match(await stage.text('.mapce-preview'), /will change/);
  });
});

describe('importing a rule file', () => {
  const TABLE = 'type;ipv6prefix;ipv4prefix;ealen;br\r\nmap-e;2001:db8::/40;192.0.2.0/24;16;2001:db8:ffff::1\r\n';
  async function choose(name: string, buffer: Buffer, reply: object | undefined) {
    const store = "async (path, file) => void (await call('', 'store', [path, file.size]))";
    await stage.mount({ store: reply }, `mapce.importer(${store}, false)`, 'mapce.page(shown)');
    await stage.page.setInputFiles('input', { name, mimeType: 'text/csv', buffer });
    return stage.page.textContent('.mapce-notice');
  }

  test('stores a good one whole, under a path that its content decides', async () => {
    const stored = [];
    const store = (file: unknown) => stored.push(file);
    const wide = Buffer.from(`\ufeff${TABLE}`, 'utf16le');
    assert.match(await choose('my rules.csv', wide, store), /Imported my rules\.csv\. Rules: 1\./);
    await choose('my rules.csv', Buffer.from(TABLE), store);
    assert.match(stored[0][0], /^\/etc\/mapce\/imported-[0-9a-f]{8}\.txt$/);
    assert.equal(stored[0][1], wide.length);
    assert.notEqual(stored[0][0], stored[1][0]);
  });

  test('stores nothing of a bad one, and says when storing fails', async () => {
    assert.match(await choose(MARKUP, Buffer.from(TABLE.replace('/24', '/33')), {}), /not imported\.<img.* line 2: /);
    assert.deepEqual([stage.calls, await stage.count('.injected')], [[], 0]);
    assert.match(await choose('rules.csv', Buffer.from(TABLE), undefined), /not imported.*not found/);
  });
});

test('text from the network stays text, in every state, and does not widen a phone', async (t) => {
  const FREE_TEXT =
    /^(name|interface|uplink|wan|device|domain|message|remedy|address|server|id|ipv4|ipv6|br|dmr|host|gateway|description)$/;
  const poison = (key: string, value: unknown) => {
    if (key === 'warnings' || key === 'errors') return [MARKUP];
    if (key === 'drops') return { [MARKUP]: 1 };
    return FREE_TEXT.test(key) && typeof value === 'string' ? `${MARKUP}${value}` : value;
  };
  const access = { access: true };
  const getHostHints = { mac: { name: MARKUP, ipaddrs: [`${MARKUP}192.168.1.2`] } };
  await stage.page.setViewportSize(PHONE.viewport);
  t.after(() => stage.page.setViewportSize(DESKTOP.viewport));
  for (const state of STATES) {
    await stage.showStatus({ ...JSON.parse(JSON.stringify(recorded(state)), poison), getHostHints, access });
    const text = await stage.text('.mapce > div');
    assert.ok(text.includes(MARKUP) && !text.includes('cannot be read'), state);
    assert.equal(await stage.count('.injected'), 0, state);
    assert.ok(await fitsWidth(stage.page), state);
  }
});
