/** The benchmark's rig carries packets. How fast is for `make bench` to say. */
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { mapce, openLanes } from '../../bench/relay/rig';
import { Lab } from '../support/lab';

test('generated packets cross the relay both ways, for each of many subscribers', async (t) => {
  const lab = new Lab(t);
  for (const contender of [mapce('map-t', true, 20_000), mapce('lw4o6', false, 20_000)]) {
    for (const lane of Object.values(await openLanes(lab, contender, 20_000))) {
      assert.ok(lane.round(3200) > 0);
      assert.equal(lane.delivery(3200), 1);
    }
  }
});
