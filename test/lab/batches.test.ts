/** Commands share a process where they can. That must change neither what works nor what a failure says. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Lab, ON_QUICKJS, subscriber } from './support/lab';

const line = subscriber('map-t');

test('a run directory and a device name that batch mode cannot quote do no harm', (t) => {
  const { ce } = new Lab(t);
  ce.command = ON_QUICKJS;
  ce.env.MAPCE_RUN_DIR += ' of mapce';
  ce.run(['ip', 'link', 'set', 'lan0', 'name', `"l#n'`]);
  const filters = () => ce.run('tc filter show dev wan0 ingress');
  assert.match(ce.up(line), /is up/);
  assert.match(filters(), /in_fast/);
  assert.match(ce.up(line), /is unchanged/);
  ce.mapce('down');
  assert.equal(filters(), '');
});

test('a failure within a batch names its own command', (t) => {
  const { ce } = new Lab(t);
  ce.command = ON_QUICKJS;
  ce.run(`tc qdisc add dev wan0 ingress
    tc filter add dev wan0 ingress pref 60000 protocol ipv6 u32 match u8 0 0`);
  const { status, stderr } = ce.tryMapce('up', '--wan', 'wan0', '--prefix', line.prefix, '--rule', line.rule);
  assert.equal(status, 1);
  assert.match(stderr, /^mapce: "tc filter replace dev wan0 ingress .*" failed \(Error: .*kind/);
});
