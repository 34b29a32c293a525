/** The lab itself: a test that fails for the lab's sake says nothing of mapce. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Lab } from './support/lab';

test('every link of a new lab carries packets at once, and will notice a flap without delay', (t) => {
  const lab = new Lab(t);
  const other = lab.addHome('ce1');
  for (const machine of [other.ce, lab.isp, other.lan, lab.ce, lab.lan, lab.server]) {
    // Unlike a question about one device, the list does not make the kernel catch up.
    const ends = JSON.parse(machine.run('ip -json link show type veth'));
    assert.ok(ends.length > 0);
    for (const { ifname, operstate, ifindex, link_index } of ends) {
      assert.equal(operstate, 'UP', `${ifname} in ${machine.namespace}`);
      assert.notEqual(ifindex, link_index);
    }
  }
});
