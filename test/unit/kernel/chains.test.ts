import assert from 'node:assert/strict';
import { test } from 'node:test';
import { CONSTANTS } from '../../../src/datapath/layout';
import { chainTreatment } from '../../../src/kernel/chains';

const RELEASES = {
  CHAINS_PASS: ['6.6.130', '6.6.141', '6.12.69', '6.12.117+deb13-amd64', '6.18.9', '6.19.0-rc8', '7.0.1'],
  CHAINS_FLATTEN: ['6.6.55', '6.6.73', '6.6.127', '6.11.3', '6.12.68', '6.14.0-27-generic', '6.18.8'],
  CHAINS_DROP: ['6.6.54', '6.6', '6.8.0-60-generic', '6.11.2', '5.15.200', ''],
};

for (const [treatment, releases] of Object.entries(RELEASES)) {
  test(`${treatment} is for ${releases.join(', ')}`, () => {
    for (const release of releases) assert.equal(chainTreatment(release), CONSTANTS[treatment], release);
  });
}
