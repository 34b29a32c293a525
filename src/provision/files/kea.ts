/** The softwire options in the configuration of a Kea DHCPv6 server. */
import { within } from '../../errors';
import type { RuleList, Values } from '../rule-keys';
import { type Json, objectsIn, textOf } from './objects';

const CONTAINERS = { 'map-e': 'mape', 'map-t': 'mapt', lw4o6: 'lw' };

/** Adds the rules of each scope, where an inner scope's option replaces an outer's. Says whether it is Kea's at all. */
export function readKea(scope: Json, list: RuleList, outer: readonly Json[] = []): boolean {
  const own = objectsIn(scope['option-data']);
  const options = [...own, ...outer];
  const all = (from: readonly Json[], name: string, code: number, space: string): string[][] =>
    from
      .filter((option) => (option.name === name || option.code === code) && (option.space ?? 'dhcp6') === space)
      .map(({ data }) => textOf(data).replaceAll(' ', '').split(','));
  for (const [type, short] of Object.entries(CONTAINERS)) {
    const space = `s46-cont-${short}-options`;
    const [kind, code] = type === 'lw4o6' ? ['s46-v4v6bind', 92] : ['s46-rule', 89];
    const [key, relayCode] = type === 'map-t' ? ['dmr', 91] : ['br', 90];
    const [[relay] = []] = all(options, `s46-${key}`, relayCode, space);
    const [[offset, set = ''] = []] = all(options, 's46-portparams', 93, `${kind}-options`);
    const [psid = 0, psidlen = 0] = set.split('/').map(Number);
    const ports: Values = { offset, ...(psidlen > 0 && { psidlen: `${psidlen}`, psid: `${psid << (16 - psidlen)}` }) };
    for (const fields of all(own, kind, code, space)) {
      const [ipv6prefix, ipv4prefix, prefix4len, ealen, flags] = fields.reverse();
      const rule = { type, ipv6prefix, ipv4prefix, prefix4len, ealen, fmr: `${Number(flags) & 1}`, [key]: relay };
      within(kind, () => list.add({ ...rule, ...ports }));
    }
  }
  for (const [aftr] of all(own, 'aftr-name', 64, 'dhcp6')) list.add({ aftr });
  const inner = objectsIn(scope).map((each) => readKea(each, list, options));
  return 'dhcp6' in scope || own.length > 0 || inner.includes(true);
}
