import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { test } from 'node:test';
import { ROOT } from '../support/lab';

test('the demo shows three homes on one address, a lookup and a spoofed packet', () => {
  const demo = ['--import', 'tsx', 'test/lab/relay/demo.ts'];
  const { status, stdout, stderr } = spawnSync(process.execPath, demo, { cwd: ROOT, encoding: 'utf8' });
  assert.equal(status, 0, stdout + stderr);
  assert.equal(new Set(stdout.match(/connects from 192.0.2.18:\d+/g)).size, 3);
  assert.match(stdout, /prefix +2001:db8:12:3500::\/56/);
  assert.match(stdout, /dropped +spoofed_port 1/);
});
