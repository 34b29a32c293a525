import assert from 'node:assert/strict';
import { test } from 'node:test';
import { resumeBinding } from '../../../src/daemon/line';
import { parseIPv6 } from '../../../src/map/address';
import { summarize } from '../../../src/map/summary';
import kea from './kea-2.2.json';
import { bound, iaPd, iaPrefix, LINK_LOCAL, MAP_T, OTHER_SERVER, option, Rig, reply, SERVER } from './rig';

const MALFORMED = option(94, option(89, '0010'));
const IMPOSSIBLE = MAP_T.replace('001018c0', '001e18c0');

function service({ line }) {
  if (!line.domain) return line.problem.code;
  const { mode, ipv4, psid } = summarize(line.domain);
  return `${mode} ${ipv4} ${psid}`;
}

test('what Kea 2.2 sent, from the first Advertise to a withdrawal', () => {
  const rig = new Rig();
  const exchange = (question, answer) => {
    rig.next(question);
    rig.answer(answer);
    // Kea may answer twice.
    rig.answer(answer, { id: rig.sent.findLast(({ type }) => type === question).id });
    return service(rig);
  };
  assert.equal(exchange('solicit', kea.emptyAdvertise), 'no-lease');
  rig.answer(kea.advertise);
  assert.equal(exchange('request', kea.grant), 'map-t 192.0.2.18 52');
  const { domain, settings, lease } = rig.line;
  assert.deepEqual(lease, { prefix: domain.prefix, server: SERVER, renewAt: rig.now + 2, expiresAt: rig.now + 60 });
  assert.deepEqual([settings.gateway, settings.unreachable], [LINK_LOCAL, [domain.prefix]]);

  exchange('renew', kea.grant);
  assert.deepEqual([rig.line.domain, rig.line.settings], [domain, settings]);
  assert.equal(exchange('renew', kea.renumber), 'map-t 192.0.2.19 53');
  assert.deepEqual(rig.prefixes, ['2001:db8:13:3500::/56']);
  assert.equal(exchange('renew', kea.threeContainers), 'lw4o6 192.0.2.19 53');

  rig.next('renew');
  assert.equal(exchange('rebind', kea.secondServer), 'map-t 192.0.2.19 53');
  assert.equal(exchange('renew', kea.withdraw), 'no-lease');
  assert.equal(rig.sent.findLast(({ type }) => type === 'renew').options[2], OTHER_SERVER);
  rig.next('solicit');
});

test("Kea's NoBinding leads to a Request, and IPv4 stays meanwhile", () => {
  const rig = bound(kea.grant);
  rig.next('renew');
  rig.answer(kea.noBinding);
  assert.deepEqual([rig.last.type, service(rig)], ['request', 'map-t 192.0.2.18 52']);
});

test("Kea's answer ends a Release", () => {
  const rig = bound(kea.grant);
  rig.client.release();
  rig.next('release');
  rig.answer(kea.released);
  assert.deepEqual([rig.client.phase, rig.client.deadline], [undefined, Infinity]);
});

test('a malformed container spoils neither the lease nor a sound container beside it', () => {
  for (const options of [MALFORMED + iaPd() + MAP_T, iaPd() + MAP_T + MALFORMED, `${iaPd()}${MAP_T}005effff00`]) {
    const rig = bound(reply(options));
    assert.equal(service(rig), 'map-t 192.0.2.18 52');
    assert.match(rig.line.warnings.join(), /option 94/);
  }
});

test('a lease without a usable rule is kept and routed, and the line says what is wrong', () => {
  for (const [options, code] of [
    ['', 'no-options'],
    [MALFORMED, 'bad-rule'],
    [IMPOSSIBLE, 'bad-rule'],
    [MAP_T.replace('2820010db800', '2820010db801'), 'no-matching-rule'],
  ]) {
    const rig = bound(reply(iaPd() + options));
    assert.deepEqual([service(rig), rig.line.settings.unreachable], [code, [rig.line.lease.prefix]]);
  }
});

test('a renewal with a bad rule keeps the working one, unless the prefix is gone; one without options ends IPv4', () => {
  for (const [options, outcome, code] of [
    [iaPd() + MALFORMED, 'map-t 192.0.2.18 52', 'bad-rule'],
    [iaPd() + IMPOSSIBLE, 'map-t 192.0.2.18 52', 'bad-rule'],
    [iaPd(iaPrefix(0x34, 0, 0) + iaPrefix(0x35)) + MALFORMED, 'bad-rule', 'bad-rule'],
    [iaPd(), 'no-options', 'no-options'],
    [`${iaPd()}00`, 'no-options', 'no-options'],
  ]) {
    const rig = bound();
    rig.next('renew');
    rig.answer(reply(options));
    assert.deepEqual([service(rig), rig.line.problem.code], [outcome, code]);
  }
});

test('only a link-local sender becomes the gateway', () => {
  const rig = bound();
  rig.next('renew');
  rig.answer(reply(), { from: parseIPv6('2001:db8::1') });
  assert.equal(rig.line.settings.gateway, undefined);
});

test('a restarted client keeps the stored line as it is, rebinds, and still lets it expire', () => {
  const { line } = bound();
  const rig = new Rig({ binding: resumeBinding(line), line });
  rig.next('rebind');
  assert.deepEqual(rig.line, { ...line, problem: undefined });
  rig.until(4009);
  assert.equal(service(rig), 'map-t 192.0.2.18 52');
  rig.until(4010);
  assert.equal(service(rig), 'no-lease');
});

test('a line that was configured by hand is no lease to resume', () => {
  assert.equal(resumeBinding({ ...bound().line, source: 'static' }), undefined);
});
