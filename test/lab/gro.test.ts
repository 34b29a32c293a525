import assert from 'node:assert/strict';
import { chmodSync, mkdirSync } from 'node:fs';
import { test } from 'node:test';
import { Lab, openLine, subscriber } from './support/lab';

const [line, second] = [subscriber('map-t'), subscriber('map-e', 19, 7)];

test('--plain-gro', async (t) => {
  const lab = new Lab(t);
  const { ce } = lab;
  const chaining = () =>
    ce
      .run('for d in $(ls /sys/class/net); do ethtool -k $d | sed -n "s/^rx-gro-list: on/$d/p"; done')
      .split('\n')
      .filter(Boolean);
  const addDevice = (name: string) => ce.run(`ip link add ${name} type bridge; ethtool -K ${name} rx-gro-list on`);
  mkdirSync(`${lab.directory}/bin`);
  chmodSync(lab.write('bin/ethtool', '#!/bin/sh\nexit 127\n'), 0o755);
  const upWithoutEthtool = () =>
    ce.attempt(
      `PATH=${lab.directory}/bin:$PATH ${ce.command.join(' ')} up --wan wan0 --prefix ${line.prefix} --rule ${line.rule} --plain-gro`,
    );
  ce.run('ethtool -K wan0 rx-gro-list on; ethtool -K lan0 rx-gro-list off');

  await t.test('is off by default, and without ethtool only warns', () => {
    ce.up(line);
    const { status, stderr } = upWithoutEthtool();
    assert.match(stderr, /warning: ethtool is not installed/);
    assert.deepEqual([status, ce.status().state, chaining()], [0, 'up', ['wan0']]);
  });

  await t.test('turns fraglist GRO off, and an idle renewal does not look again', () => {
    ce.up(line, '--plain-gro');
    assert.deepEqual([chaining(), ce.status().plain_gro], [[], ['wan0']]);
    assert.match(ce.mapce('status'), /fraglist gro: turned off on wan0\n/);
    const { stdout, stderr } = upWithoutEthtool();
    assert.match(stdout, /is unchanged/);
    assert.equal(stderr, '');
  });

  await t.test('takes in a later device at the next event, which is no fault until then', () => {
    for (const name of ['wifi0', 'wifi1']) addDevice(name);
    assert.equal(ce.status().state, 'up');
    ce.up(line, '--plain-gro');
    assert.deepEqual(chaining(), []);
  });

  await t.test('puts back only what it changed, once no line asks for it', () => {
    ce.run('ip link set wifi0 name renamed0; ip link delete wifi1; ip link add wifi1 type bridge');
    ce.run('ethtool -K wifi1 rx-gro-list off');
    ce.up(second, '--name', 'second', '--plain-gro');
    ce.up(line);
    assert.deepEqual(chaining(), []);
    ce.mapce('down', '--name', 'second');
    assert.deepEqual(chaining(), ['renamed0', 'wan0']);

    ce.up(line, '--plain-gro');
    assert.deepEqual(chaining(), []);
    ce.mapce('down');
    assert.deepEqual([chaining(), ce.run('find $MAPCE_RUN_DIR -type f')], [['renamed0', 'wan0'], '']);
  });
});

test('a tunnel turns fraglist GRO off unasked, and the doctor sees it come back', async (t) => {
  const { ce, isp, lan } = await openLine(t, second);
  const isChaining = () => ce.run('ethtool -k wan0').includes('rx-gro-list: on');
  ce.mapce('down');
  isp.run('ethtool -K ce0 tso off');
  ce.run('ethtool -K wan0 gro on rx-gro-list on');
  ce.up(second);
  assert.deepEqual([isChaining(), ce.status().plain_gro], [false, ['wan0']]);
  assert.ok(await lan.probe.echo('tcp', 4_000_000));

  ce.run('ethtool -K wan0 rx-gro-list on');
  assert.match(ce.attempt([...ce.command, 'doctor']).stdout, /fraglist GRO is on again on wan0, so downloads/);
  ce.run('ethtool -K wan0 rx-gro-list off');
  ce.mapce('down');
  assert.ok(isChaining());
});
