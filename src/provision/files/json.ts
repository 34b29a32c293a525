/** Rules in JSON: the replies of rule servers, bare or inside a call, and Kea's configuration. */
import { MapceError, within } from '../../errors';
import { isReply, readReply } from '../hb46pp/reply';
import type { Provisioning } from '../offer';
import { RuleList, type Values } from '../rule-keys';
import { fold } from '../values';
import { readKea } from './kea';
import { type Json, objectsIn, valuesOf } from './objects';

const MAX_DEPTH = 36;

/** It may follow comments, the headers that `curl -i` prints, and the start of a call. */
export function findJson(text: string): boolean {
  const bare = text.replace(/^http\/[\s\S]*?\n\n|\/\*[\s\S]*?(\*\/|$)|(\/\/|#).*/g, '').trim();
  return /^([\w$.?]*\s*\(\s*)?(\{\s*("|\}|$)|\[\s*[{[\]]|"dhcp6"\s*:)/.test(bare);
}

/** Takes comments and trailing commas too, which Kea does. Keys and values come out in lower case. */
export function parseJson(raw: string): unknown {
  // Typographic quotes are content inside a sound file, and a word processor's doing in another.
  for (const text of [raw.toLowerCase(), fold(raw.replace(/[\x81-\xfc]\\/g, '?'))]) {
    let depth = 0;
    const bare = text
      .replace(/^\W*http\/[\s\S]*?\n\n/, '')
      .replace(/"(?:[^"\\\n]|\\.)*"?|\/\*[\s\S]*?(?:\*\/|$)|(?:\/\/|#).*|<\?.*|[[\]{}]|,(?=\s*[\]}])/g, (token) => {
        if ('[{'.includes(token) && ++depth > MAX_DEPTH)
          throw new MapceError(`the JSON is nested more than ${MAX_DEPTH} deep; give only the rules`);
        if (']}'.includes(token)) depth--;
        return '"[]{}'.includes(token.charAt(0)) ? token : '';
      });
    const whole = /^\s*"dhcp6"/.test(bare) ? `{${bare}}` : bare;
    try {
      return JSON.parse(
        whole.slice(whole.search(/[[{]/), Math.max(whole.lastIndexOf('}'), whole.lastIndexOf(']')) + 1),
      );
    } catch {}
  }
  throw new MapceError('it seems to be JSON, but is cut off or damaged; copy the whole of it again');
}

/** Any object with both prefixes is a rule. It inherits the relay and the like from the objects around it. */
function collect(object: Json, around: Values, list: RuleList): void {
  const values = { ...around, ...valuesOf(object) };
  // JPNE's server calls its MAP-E relay "dmr", and OCN's has names of its own. Both have the draft identifier.
  if (Array.isArray(object.fmr) && values.dmr && !values.dmr.includes('/'))
    Object.assign(values, { br: values.dmr, dmr: undefined, legacy: '1' });
  if ('basicmaprules' in object || 'bripv6address' in object) values.legacy ??= '1';
  const inner = objectsIn(object);
  const isRule = (values.ipv6prefix && values.ipv4prefix) || values.aftr || values.nat64prefix || values.interface_id;
  if (isRule && (inner.length === 0 || values.ealen)) within(`rule ${list.count + 1}`, () => list.add(values));
  const { type, br, dmr, offset, legacy, fmr } = values;
  for (const each of inner)
    collect(each, { br, dmr, offset, legacy, fmr, type: /map/.test(`${type}`) ? type : undefined }, list);
}

export function readJson(json: unknown): Provisioning {
  const top = objectsIn([json]);
  const [first = {}] = top;
  if (isReply(first)) {
    const provisioning = readReply(first);
    const [fault] = provisioning.faults;
    if (provisioning.offers.length > 0) return provisioning;
    throw new MapceError(
      fault ?? 'it seems to be an HB46PP reply that offers nothing; ask your provider whether the line has IPv4',
    );
  }
  const list = new RuleList();
  const isKea = readKea(first, list);
  if (!isKea) for (const object of top) collect(object, {}, list);
  if (list.count > 0) return list.provisioning(true);
  throw new MapceError(
    isKea
      ? "it seems to be Kea's configuration, but has no s46-rule, s46-v4v6bind or aftr-name; give the file that has them"
      : "it seems to be JSON, but no object in it has an IPv6 and an IPv4 prefix; give the rule server's whole reply",
  );
}
