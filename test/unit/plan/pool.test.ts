import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { portAt, portCount } from '../../../src/map/ports';
import { planPool, wirePort } from '../../../src/plan/pool';

const set = { offset: 6, psidLength: 8, psid: 52 };
const portsOf = (pool) => Array.from({ length: pool.size }, (_, index) => wirePort(pool, 1024 + index));

test('the pool holds each port of the set that is not reserved, once', () => {
  const all = Array.from({ length: portCount(set) }, (_, index) => portAt(set, index));
  const property = fc.property(fc.subarray(all, { maxLength: 251 }), (reserved) => {
    const pool = planPool(
      set,
      reserved.map((port) => [port, port]),
    );
    assert.deepEqual(
      portsOf(pool).sort((a, b) => a - b),
      all.filter((port) => !reserved.includes(port)),
    );
  });
  fc.assert(property, { seed: 7597 });
});

test('a reservation moves one other port', () => {
  const [before, after] = [planPool(set, []), planPool(set, [[2256, 2256]])].map(portsOf);
  assert.deepEqual(
    after.filter((port, index) => port !== before[index]),
    [64723],
  );
});

test('system ports stay out of the pool, unless the set has no others', () => {
  const large = portsOf(planPool({ offset: 0, psidLength: 3, psid: 0 }, []));
  assert.deepEqual([large.length, Math.min(...large)], [8192 - 1024, 1024]);
  const small = portsOf(planPool({ offset: 0, psidLength: 8, psid: 0 }, []));
  assert.deepEqual([small.length, Math.min(...small)], [255, 1]);
});

test('a range that is partly outside the set reserves the rest, with a warning', () => {
  const { reserved, warnings } = planPool(set, [[1230, 1233]]);
  assert.deepEqual(reserved, [[1232, 1233]]);
  assert.match(warnings[0], /^1230-1233 includes ports outside the port set/);
});

test('when no port is left for NAT, the message counts only those that it could have used', () => {
  const withSystemPorts = { offset: 0, psidLength: 3, psid: 0 };
  assert.throws(() => planPool(withSystemPorts, [[1024, 8191]]), /all 7168 ports of the set that NAT can use are/);
  assert.throws(() => planPool({ ...withSystemPorts, psidLength: 8 }, [[1, 255]]), /all 255 ports/);
  assert.throws(() => planPool(set, [[1, 65535]]), /all 252 ports of the set are/);
});
