import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  advertise,
  bound,
  FOREVER,
  hex,
  IDENTITY,
  iaPd,
  iaPrefix,
  MAP_T,
  OTHER_SERVER,
  option,
  Rig,
  reply,
  SERVER,
  status,
} from './rig';

const [OLD, NEW] = ['2001:db8:12:3400::/56', '2001:db8:12:3500::/56'];
const gaps = (sent) => sent.slice(1).map(({ at }, index) => at - sent[index].at);
const types = (sent) => [...new Set(sent.map(({ type }) => type))];
const within = (value, low, high) =>
  assert.ok(value >= low - 1e-6 && value <= high + 1e-6, `${value} is not in ${low}..${high}`);

/** RFC 8415 15. */
function assertBackoff(sent, irt, mrt) {
  const [first, ...later] = gaps(sent);
  within(first, 0.9 * irt, 1.1 * irt);
  later.reduce((previous, gap) => {
    within(gap, Math.min(1.9 * previous, 0.9 * mrt), Math.min(2.1 * previous, 1.1 * mrt));
    return gap;
  }, first);
  within(later.at(-1), 0.9 * mrt, 1.1 * mrt);
  assert.equal(new Set(sent.map(({ id }) => id)).size, 1);
  for (const { at, options } of sent)
    assert.equal(options[8], hex(Math.min(Math.round((at - sent[0].at) * 100), 0xffff), 2));
}

test('a Solicit has a DUID-LL and an IA_PD, and asks for SOL_MAX_RT and options 94 to 96 and 111', () => {
  const { at, options } = new Rig().next('solicit');
  within(at, 0, 1);
  assert.deepEqual(options, {
    1: IDENTITY.duid,
    6: '001700520040005e005f0060006f',
    8: '0000',
    25: '003791cc0000000000000000',
  });
});

test('Solicit backs off to an hour and never gives up', () => {
  assertBackoff(new Rig().until(100_000), 1, 3600);
});

test('the first Solicit waits strictly longer than a second, whatever the dice say', () => {
  for (const dice of [0, 0.5, 1 - 1e-9]) {
    const [gap] = gaps(new Rig({ random: () => dice }).until(5));
    assert.ok(gap > 1 && gap < 1.11, `${gap}`);
  }
});

test('SOL_MAX_RT counts even in an Advertise that offers nothing, if it is in range', () => {
  for (const [value, mrt] of [
    [60, 60],
    [59, 3600],
    [86401, 3600],
  ]) {
    const rig = new Rig();
    rig.next('solicit');
    rig.answer(advertise(iaPd(status(6)) + option(82, hex(value, 4))));
    rig.until(20_000);
    assertBackoff(rig.sent, 1, mrt);
  }
});

test('Advertises are collected for the first timeout; softwire options outrank preference', () => {
  const preference = (value) => option(7, hex(value, 1));
  for (const [first, second, winner] of [
    [MAP_T, MAP_T, SERVER],
    [MAP_T, MAP_T + preference(9), OTHER_SERVER],
    [preference(200), MAP_T, OTHER_SERVER],
  ]) {
    const rig = new Rig();
    const solicit = rig.next('solicit');
    rig.answer(advertise(iaPd() + first));
    rig.answer(advertise(iaPd() + second, OTHER_SERVER));
    const request = rig.next('request');
    within(request.at - solicit.at, 1, 1.1);
    assert.equal(request.options[2], winner);
    assert.equal(request.options[25], iaPd(iaPrefix(0x34, 0, 0), 0, 0).slice(8));
    assert.notEqual(request.id, solicit.id);
  }
});

test('preference 255, or an Advertise after the first timeout, is followed at once', () => {
  const eager = new Rig();
  eager.next('solicit');
  eager.answer(advertise(iaPd() + option(7, 'ff')));
  assert.equal(eager.last.type, 'request');
  const late = new Rig();
  late.until(5);
  late.answer(advertise());
  assert.deepEqual([late.last.type, late.last.at], ['request', 5]);
});

test('after ten unanswered Requests the client solicits again', () => {
  const rig = new Rig();
  rig.next('solicit');
  rig.answer(advertise());
  const requests = rig.until(300).filter(({ type }) => type === 'request');
  assert.equal(requests.length, 10);
  assertBackoff(requests, 1, 30);
  assert.equal(rig.last.type, 'solicit');
});

test('a silent server gets Renew from T1, Rebind from T2, and the lease ends on time', () => {
  const rig = bound(reply(iaPd(iaPrefix(0x34, 8000, 9000), 1000, 5000) + MAP_T));
  assert.deepEqual(rig.until(1009.9), []);
  const renews = rig.until(5009.9);
  assert.deepEqual([types(renews), renews[0].at, renews[0].options[2]], [['renew'], 1010, SERVER]);
  assertBackoff(renews, 10, 600);
  const rebinds = rig.until(9009.9);
  assert.deepEqual([types(rebinds), rebinds[0].at, rebinds[0].options[2]], [['rebind'], 5010, undefined]);
  assertBackoff(rebinds, 10, 600);
  assert.deepEqual(rig.prefixes, [OLD]);
  rig.until(9010);
  assert.deepEqual(rig.prefixes, []);
  rig.next('solicit');
});

test('timers left open are 0.5 and 0.8 of the preferred lifetime, and never zero', () => {
  for (const [ia, t1, t2] of [
    [iaPd(iaPrefix(), 0, 0), 1500, 2400],
    [iaPd(iaPrefix(), 100, 0), 100, 2400],
    [iaPd(iaPrefix(), 0, 800), 500, 800],
    [iaPd(iaPrefix(0x34, 0, 100), 0, 0), 50, 80],
  ]) {
    const { renewAt, rebindAt } = bound(reply(ia)).client.binding;
    assert.deepEqual([renewAt - 10, rebindAt - 10], [t1, t2]);
  }
});

test('a lease without end is never renewed', () => {
  for (const timer of [0, FOREVER]) {
    const rig = bound(reply(iaPd(iaPrefix(0x34, FOREVER, FOREVER), timer, timer) + MAP_T));
    assert.deepEqual([rig.client.deadline, rig.prefixes, rig.line.lease.expiresAt], [Infinity, [OLD], undefined]);
  }
});

test('answers for another transaction or client, or from no server, change nothing', () => {
  const rig = bound();
  const { id } = rig.next('renew');
  const { binding } = rig.client;
  const withdrawal = reply(iaPd(iaPrefix(0x34, 0, 0)));
  rig.answer(withdrawal, { id: hex(Number.parseInt(id, 16) ^ 1, 3) });
  for (const spoilt of [
    withdrawal.replace(IDENTITY.duid, '000300010200000000cf'),
    withdrawal.replace(option(1, IDENTITY.duid), ''),
    withdrawal.replace(option(2, SERVER), ''),
    withdrawal.replace(option(2, SERVER), option(2, '')),
    withdrawal.replace('003791cc', '00000001'),
    withdrawal.replace(/^07/, '02'),
    withdrawal.replace(/^07/, '0a'),
    withdrawal + status(1),
    withdrawal + status(5),
    withdrawal.slice(0, 8),
  ]) {
    rig.answer(spoilt);
    assert.equal(rig.client.binding, binding, spoilt);
    assert.deepEqual([rig.client.phase, rig.last.id], ['renew', id]);
  }
  rig.answer(withdrawal);
  assert.deepEqual(rig.prefixes, []);
});

test('an IA_PD or prefix that contradicts itself or cannot be delegated is discarded', () => {
  const prefix = (text) => option(26, `${hex(9, 4)}${hex(9, 4)}${text}`.padEnd(50, '0'));
  const unusable = [
    iaPrefix(0x34, 10, 9),
    prefix('00'),
    prefix('40fe80'),
    prefix('10ff02'),
    prefix('812001'),
    option(26, '00'),
  ];
  for (const ia of [iaPd(iaPrefix(), 20, 10), option(25, '003791cc'), ...unusable.map((each) => iaPd(each))]) {
    assert.deepEqual(bound(reply(ia + MAP_T)).prefixes, [], ia);
  }
  assert.deepEqual(bound(reply(iaPd(unusable.join('') + iaPrefix()))).prefixes, [OLD]);
});

test('a Reply that grants nothing leaves the lease, and the exchange keeps its pace', () => {
  for (const options of [MAP_T, iaPd(status(6)), iaPd('')]) {
    const rig = bound();
    const first = rig.next('renew');
    rig.answer(reply(options));
    assert.ok(rig.line.domain);
    within(rig.next('renew').at - first.at, 9, 11);
  }
});

test('a new prefix goes before one that is deprecated or left out, but not before one that is still preferred', () => {
  for (const [prefixes, order] of [
    [iaPrefix(0x34, 0, 600) + iaPrefix(0x35), [NEW, OLD]],
    [iaPrefix(0x35), [NEW, OLD]],
    [iaPrefix(0x35) + iaPrefix(0x34), [OLD, NEW]],
  ]) {
    const rig = bound();
    rig.next('renew');
    rig.answer(reply(iaPd(prefixes) + MAP_T));
    assert.deepEqual(rig.prefixes, order);
    assert.equal(rig.line.domain.ports.psid, order[0] === NEW ? 0x35 : 0x34);
    assert.equal(rig.line.settings.unreachable.length, 2);
  }
});

test('a prefix gives way when its preferred lifetime ends, and leaves when its valid lifetime does', () => {
  const rig = bound(reply(iaPd(iaPrefix(0x34, 100, 200) + iaPrefix(0x35)) + MAP_T));
  const at = (time) => rig.until(time) && rig.prefixes;
  assert.deepEqual([at(109), at(110), at(210)], [[OLD, NEW], [NEW, OLD], [NEW]]);
});

test('after NoBinding, the Reply to the Request replaces the lease or ends it', () => {
  for (const [ia, prefixes] of [
    [iaPd(iaPrefix(0x35)), [NEW]],
    [iaPd(status(6)), []],
  ]) {
    const rig = bound();
    rig.until(2010);
    rig.answer(reply(iaPd(status(3)), OTHER_SERVER));
    assert.deepEqual([rig.last.type, rig.last.options[2], rig.prefixes], ['request', OTHER_SERVER, [OLD]]);
    rig.answer(reply(ia + MAP_T, OTHER_SERVER));
    assert.deepEqual(rig.prefixes, prefixes);
  }
});

test('an unanswered Request after NoBinding keeps the lease to its end', () => {
  const rig = bound();
  rig.next('renew');
  rig.answer(reply(iaPd(status(3))));
  assert.deepEqual(types(rig.until(4009)), ['request', 'renew', 'rebind']);
  assert.deepEqual(rig.prefixes, [OLD]);
});

test('a server that advertises and then refuses is asked ever more rarely', () => {
  const rig = new Rig();
  while (rig.now < 3600) {
    rig.next('solicit');
    rig.answer(advertise(iaPd() + option(7, 'ff')));
    rig.answer(reply(iaPd(status(6))));
  }
  assert.ok(rig.sent.length < 80, `${rig.sent.length} messages`);
});

test('no server can draw more than a burst of 20 messages and one a second', () => {
  const rig = bound();
  const start = rig.next('renew').at;
  const before = rig.sent.length;
  while (rig.now < start + 100) {
    rig.answer(rig.last.type === 'request' ? reply(iaPd(iaPrefix(), 1, 1)) : reply(iaPd(status(3))));
    rig.until(rig.now + 0.01);
  }
  within(rig.sent.length - before, 100, 120);
});

test('a link that returns is verified by Rebind at the pace of Confirm, and silence keeps the lease', () => {
  const rig = bound();
  rig.client.detach();
  assert.deepEqual(rig.until(100), []);
  rig.client.attach(rig.link);
  const sent = rig.until(1009);
  assert.deepEqual(types(sent), ['rebind']);
  assertBackoff(sent, 1, 4);
  within(sent.at(-1).at, 100, 111);
  assert.equal(rig.next('renew').at, 1010);
});

test('a lease expires while the link is away', () => {
  const rig = bound();
  rig.client.detach();
  assert.deepEqual([rig.until(4010), rig.prefixes], [[], []]);
  rig.client.attach(rig.link);
  rig.next('solicit');
});

test('Release names the server and the prefix, is sent twice at most, and nothing follows it', () => {
  const rig = bound();
  rig.client.release();
  const sent = rig.until(100_000);
  assert.deepEqual(
    sent.map(({ type }) => type),
    ['release', 'release'],
  );
  const ia = iaPd(iaPrefix(0x34, 0, 0), 0, 0).slice(8);
  assert.deepEqual(sent[0].options, { 1: IDENTITY.duid, 2: SERVER, 8: '0000', 25: ia });
  assert.equal(rig.client.phase, undefined);
});

test('without a lease there is nothing to release', () => {
  const rig = new Rig();
  rig.next('solicit');
  rig.client.release();
  assert.deepEqual([rig.until(100), rig.client.phase], [[], undefined]);
});
