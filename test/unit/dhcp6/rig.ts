/** A client on a fake clock, and a writer of answers that shares no code with the product. */
import assert from 'node:assert/strict';
import { lineOf } from '../../../src/daemon/line';
import { Client } from '../../../src/dhcp6/client';
import { formatPrefix6 } from '../../../src/map/address';
import { DEFAULT_SETTINGS } from '../../../src/plan/settings';

export const IDENTITY = { duid: '000300010200000000ce', iaid: 0x3791cc };
export const [SERVER, OTHER_SERVER] = ['00030001020000000001', '00030001020000000002'];
export const LINK_LOCAL = (0xfe80n << 112n) + 1n;
export const WISHES = { name: 'wan', wan: 'wan0', settings: DEFAULT_SETTINGS, preferences: {} };
export const MAP_T = '005f002600590015001018c00002002820010db800005d000406000000005b00094020010db8ffff0064';
export const FOREVER = 0xffffffff;

export const hex = (value, bytes) => value.toString(16).padStart(2 * bytes, '0');
export const option = (code, data) => hex(code, 2) + hex(data.length / 2, 2) + data;
export const status = (code) => option(13, hex(code, 2));

/** 2001:db8:12:`subnet`00::/56 */
export const iaPrefix = (subnet = 0x34, preferred = 3000, valid = 4000) =>
  option(26, `${hex(preferred, 4)}${hex(valid, 4)}3820010db80012${hex(subnet, 1)}`.padEnd(50, '0'));

export const iaPd = (inner = iaPrefix(), t1 = 1000, t2 = 2000) =>
  option(25, hex(IDENTITY.iaid, 4) + hex(t1, 4) + hex(t2, 4) + inner);

export const message = (type, options, server = SERVER) =>
  `${hex(type, 1)}000000${option(1, IDENTITY.duid)}${option(2, server)}${options}`;
export const advertise = (options = iaPd() + MAP_T, server = SERVER) => message(2, options, server);
export const reply = (options = iaPd() + MAP_T, server = SERVER) => message(7, options, server);

const NAMES = { 1: 'solicit', 3: 'request', 5: 'renew', 6: 'rebind', 8: 'release' };

function read(bytes, at) {
  const buffer = Buffer.from(bytes);
  const options = {};
  for (let offset = 4; offset < buffer.length; offset += 4 + buffer.readUInt16BE(offset + 2)) {
    const end = offset + 4 + buffer.readUInt16BE(offset + 2);
    options[buffer.readUInt16BE(offset)] = buffer.toString('hex', offset + 4, end);
  }
  return { at, type: NAMES[buffer[0]], id: buffer.toString('hex', 1, 4), options, hex: buffer.toString('hex') };
}

export class Rig {
  now = 0;
  sent = [];
  client;
  line;
  link = { identity: IDENTITY, send: (bytes) => this.sent.push(read(bytes, this.now)) };
  private seed = 1;

  constructor({ binding, line, random } = {}) {
    const seeded = () => {
      this.seed = (this.seed * 48271) % 2147483647;
      return this.seed / 2147483647;
    };
    this.client = new Client({ now: () => this.now, random: random ?? seeded }, binding);
    this.line = line;
    this.client.attach(this.link);
  }

  get last() {
    return this.sent.at(-1);
  }

  get prefixes() {
    return this.client.binding?.prefixes.map(({ prefix }) => formatPrefix6(prefix)) ?? [];
  }

  private step() {
    assert.ok(this.client.deadline < Infinity, 'the client has nothing left to wait for');
    this.now = Math.max(this.now, this.client.deadline);
    this.client.tick();
    this.line = lineOf(WISHES, this.client.binding, this.line);
  }

  /** Runs until `time`, and returns what was sent meanwhile. */
  until(time) {
    const before = this.sent.length;
    while (this.client.deadline <= time) this.step();
    this.now = time;
    return this.sent.slice(before);
  }

  /** Runs until the client sends a message, which must be of this type. */
  next(type) {
    for (const before = this.sent.length; this.sent.length === before; ) this.step();
    assert.equal(this.last.type, type);
    return this.last;
  }

  /** Delivers a message with the transaction identifier of the last one sent. */
  answer(text, { id = this.last.id, from = LINK_LOCAL } = {}) {
    this.client.receive(Buffer.from(text.slice(0, 2) + id + text.slice(8), 'hex'), from);
    this.line = lineOf(WISHES, this.client.binding, this.line);
  }
}

/** A client that took `answer` in Reply to its Request at time 10. */
export function bound(answer = reply()) {
  const rig = new Rig();
  rig.next('solicit');
  rig.answer(advertise());
  rig.next('request');
  rig.until(10);
  rig.answer(answer);
  return rig;
}
