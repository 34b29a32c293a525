import assert from 'node:assert/strict';
import { test } from 'node:test';
import type { Host } from '../../../src/host/host';
import { duidPath, loadDuid } from '../../../src/state/duid';

const hostWith = (namespace: string, text?: string) =>
  ({
    env: () => undefined,
    list: () => ['lock'],
    readLink: (path: string) => (path === '/proc/self/ns/net' ? namespace : 'net:[1]'),
    readText: () => text,
  }) as unknown as Host;

test("the DUID lies where a reboot leaves it, unless it is another namespace's", () => {
  assert.equal(duidPath(hostWith('net:[1]'), 'wan0'), '/var/lib/mapce/wan0.duid');
  assert.equal(duidPath(hostWith('net:[2]'), 'wan0'), '/run/mapce/net-2/wan0.duid');
});

test('a DUID that the owner wrote may have colons and capitals, and anything else counts as none', () => {
  const read = (text: string) => loadDuid(hostWith('net:[1]', text), 'wan0');
  assert.equal(read('00:03:00:01:02:00:00:00:00:CE\n'), '000300010200000000ce');
  for (const text of ['', '0003', '0003000', 'zz03000102', '00'.repeat(131)]) assert.equal(read(text), undefined);
});
