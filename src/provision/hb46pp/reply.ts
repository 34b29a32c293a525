/** The JSON of an HB46PP server (section 3.4 of its specification). */
import { faultOf, MapceError } from '../../errors';
import type { Mode } from '../../map/types';
import { type Json, objectsIn, textOf, valuesOf } from '../files/objects';
import type { Offer, Provisioning } from '../offer';
import { RuleList, type Values } from '../rule-keys';
import { parseMode, readInteger } from '../values';

export const MECHANISMS = ['map_e', 'map_t', 'lw4o6', 'ipip', 'dslite', '464xlat'];

export const isReply = (json: Json): boolean =>
  Array.isArray(json.order) || MECHANISMS.some((name) => typeof json[name] === 'object');

function rulesOf(type: Mode, part: Json): Values[] {
  const values = { ...valuesOf(part), type };
  if (type === 'map-e' || type === 'map-t') {
    const legacy = `${type === 'map-e' && textOf(part.version) !== '1'}`;
    return objectsIn(part.rules).map((rule) => ({ ...values, ...valuesOf(rule), legacy }));
  }
  if (type === 'lw4o6' && values.psid && values.psidlen) {
    const length = readInteger(values.psidlen, 'psid_length', 0, 16);
    return [{ ...values, psid: `${readInteger(values.psid, 'psid', 0, 2 ** length - 1) << (16 - length)}` }];
  }
  const local = textOf(part.ipv6_local);
  return [type === 'ipip6' ? { ...values, ipv6prefix: `${local}/64`, interface_id: local } : values];
}

/** Never throws. A flawed mechanism becomes a fault, and leaves the others as they are. */
export function readReply(reply: Json): Provisioning {
  const order = Array.isArray(reply.order) ? reply.order.map(textOf) : MECHANISMS.filter((name) => reply[name]);
  const offers: Offer[] = [];
  const [faults, warnings]: [string[], string[]] = [[], []];
  for (const name of new Set(order.filter((each) => MECHANISMS.includes(each)))) {
    try {
      const list = new RuleList();
      for (const values of objectsIn([reply[name]]).flatMap((part) => rulesOf(parseMode(name), part))) list.add(values);
      if (list.count === 0) throw new MapceError('it has no parameters; tell your provider');
      // Of several tunnels for one prefix the first is used.
      offers.push(...list.provisioning(false).offers);
      warnings.push(...list.warnings);
    } catch (error) {
      faults.push(`HB46PP's ${name} is unusable: ${faultOf(error)}`);
    }
  }
  return { offers, priority: offers.map(({ mode }) => mode), strict: false, faults, warnings };
}
