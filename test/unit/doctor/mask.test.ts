import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { mask } from '../../../src/doctor/report/mask';
import { formatIPv4, formatIPv6, formatPrefix4, formatPrefix6, parsePrefix6 } from '../../../src/map/address';
import { portAt } from '../../../src/map/ports';
import { parseRuleText } from '../../../src/provision/rule-text';
import { selectDomain } from '../../../src/provision/select';

const hex = (value: number) => value.toString(16);
const RULES = {
  'a shared rule': () => 'type=map-e,ipv6prefix=2001:db8::/40,ipv4prefix=192.0.2.0/24,ealen=16,br=2001:db8:ffff::1',
  'a binding': (prefix: string, host: number, psid: number) =>
    `type=lw4o6,ipv6prefix=${prefix},ipv4prefix=192.0.${psid}.${host}/32,psidlen=8,psid=${psid << 8},offset=4,br=2001:db8:ffff::1`,
  'a rule without EA bits': (prefix: string, host: number, psid: number) =>
    `type=map-t,ipv6prefix=${prefix},ipv4prefix=192.0.${psid}.${host}/32,ealen=0,psidlen=8,psid=${psid << 8},dmr=64:ff9b::/96`,
};

/** Each way in which a subscriber's values get into a message. */
function masked(
  makeRule: (prefix: string, host: number, psid: number) => string,
  host: number,
  psid: number,
  legacy: boolean,
) {
  const prefix = `2001:db8:${hex(host)}:${hex(psid << 8)}::/56`;
  const rule = makeRule(prefix, host, psid);
  const select = (text: string) => selectDomain(parseRuleText([rule]), [parsePrefix6(text)], { legacy });
  const { domain } = select(prefix);
  const [ipv4, ipv6, port] = [formatIPv4(domain.ipv4.address), formatIPv6(domain.ipv6), portAt(domain.ports, 0)];
  const byte = hex(host).padStart(2, '0');
  const text = [
    `${prefix} ${ipv6}, ${ipv6.toUpperCase()}/128: [${ipv6}]:${port} ${ipv4}. ${ipv4}:${port} ::ffff:${ipv4}`,
    `PSID ${psid}, ports ${port}-${port + 3},${port + 1024} ${rule.replaceAll(',', ' ')}`,
    `${formatPrefix6(domain.bmr.prefix6)} ${formatPrefix4(domain.bmr.prefix4)} "2001:db8:${hex(host)}:f..." "192.0.${psid}..."`,
    `000300010200000000${byte} 00:03:00:01:02:00:00:00:00:${byte} 02:00:00:00:00:${byte} fe80::ff:fe00:${byte}`,
    select(prefix.replace('db8', 'db9')).problem.message,
  ].join('\n');
  return mask(text, domain) + mask(text);
}

for (const [name, makeRule] of Object.entries(RULES)) {
  test(`under ${name}, the masked text is the same for every subscriber`, () => {
    const byte = fc.integer({ min: 1, max: 255 });
    const property = fc.property(byte, byte, fc.boolean(), (host, psid, legacy) => {
      assert.equal(masked(makeRule, host, psid, legacy), masked(makeRule, 18, 52, legacy));
    });
    fc.assert(property, { seed: 1 });
  });
}

test("the provider's values and the measurements stay", () => {
  const { domain } = selectDomain(parseRuleText([RULES['a shared rule']()]), [parsePrefix6('2001:db8:12:3400::/56')]);
  const common =
    '2001:db8::/40 192.0.2.0/24 2001:db8:ffff::1, offset 6, RFC 7598 4.5, MTU of 1460, 1500 bytes, 300 packets';
  assert.equal(mask(common, domain), common);
  assert.equal(mask('2001:db8:12:3400::/56 is 192.0.2.18, PSID 52', domain), '2001:db8::x/56 is 192.0.2.x, PSID x');
});
