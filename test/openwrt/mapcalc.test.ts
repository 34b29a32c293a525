import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Lab } from '../lab/support/lab';
import { stockVariables } from './support/mapcalc';
import { OpenWrt } from './support/openwrt';
import { ourVariables, randomCases } from './support/random-rules';

const RULE = 'type=map-e,br=2001:db8:ffff::1,ipv6prefix=2001:db8::,prefix6len=40,pd=2001:db8:12:3400::,pdlen=56';
const ONE = `${RULE},ipv4prefix=192.0.2.1,prefix4len=32`;
const variable = (variables: string[], key: string) =>
  variables.find((line) => line.startsWith(`RULE_1_${key}=`))?.split('=')[1];

test('the derived values equal those of mapcalc, but for the differences in docs/configuration.md', async (t) => {
  const router = await OpenWrt.create(new Lab(t));
  const cases = randomCases();
  for (let start = 0; start < cases.length; start += 250) {
    const some = cases.slice(start, start + 250);
    const stock = stockVariables(router, some);
    for (const [index, each] of some.entries()) assert.deepEqual(ourVariables(each), stock[index], each.rule);
  }

  for (const [rule, key, stock, ours] of [
    [`${ONE},type=lw4o6,psidlen=8,psid=52`.replace('type=map-e,', ''), 'PORTSETS', "'1-255 '", "'13312-13567 '"],
    [`${ONE},ealen=0,psidlen=8,psid=13312`, 'IPV6ADDR', undefined, '2001:db8:12:3400:0:c000:201:34'],
    [`${RULE},ipv4prefix=192.0.2.0,prefix4len=24,ealen=18`, 'IPV4ADDR', '192.0.2.18', undefined],
    [`${RULE},ipv4prefix=192.0.2.0,prefix4len=24,ealen=16,offset=12`, 'IPV4ADDR', '192.0.2.18', undefined],
    [`${RULE},ipv4prefix=192.0.2.0,prefix4len=24,ealen=16,offset=010`, 'OFFSET', '8', undefined],
    [`${RULE},ipv4prefix=192.0.2.9,prefix4len=24,ealen=16`, 'IPV4PREFIX', '192.0.2.9', '192.0.2.0'],
    [`${RULE},ipv4prefix=192.0.2.0,prefix4len=24,ealen=16,offset=16`, 'PSIDLEN', '8', '0'],
  ]) {
    const each = { rule, legacy: false };
    const both = [stockVariables(router, [each])[0], ourVariables(each)];
    assert.deepEqual(
      both.map((variables) => variable(variables, key)),
      [stock, ours],
      rule,
    );
  }
});
