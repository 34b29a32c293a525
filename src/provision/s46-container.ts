/** Reads one container option and the options in it (RFC 7598 4 to 6). */

import { MapceError } from '../errors';
import { prefix4 } from '../map/address';
import type { MapMode, Relay } from '../map/types';
import type { FieldReader } from './field-reader';
import { alignPsid, dmrRelay, type Offer, type OfferedRule, tunnelRelay } from './offer';
import { OPTION_HEADER, readOptions } from './options';
import { S46_BR, S46_DMR, S46_NAMES, S46_PORTPARAMS, S46_RULE, S46_V4V6BIND } from './s46-codes';

export type Warn = (warning: string) => void;
type PortParameters = Pick<OfferedRule, 'offset' | 'psidLength' | 'psid'>;

function readPortParameters(reader: FieldReader, warn: Warn): PortParameters {
  const offset = reader.uint('offset', 1, 15);
  const psidLength = reader.uint('psid-len', 1, 16);
  const explain = (value: number) => (psidLength ? `${value >> (16 - psidLength)}, left-aligned` : 'not used');
  const field = reader.uint('psid', 2, Infinity, explain);
  reader.end();
  if (psidLength === 0) return { offset };
  const psid = alignPsid(field, psidLength);
  if (psid << (16 - psidLength) !== field) warn(`the server sends PSID ${psid} right-aligned, against RFC 7598 4.5`);
  return { offset, psidLength, psid };
}

const isZero = (byte: number): boolean => byte === 0;

/** The size of the options that start these bytes, if nothing but zeros follows them. */
function optionsSize(bytes: Uint8Array): number | undefined {
  const last = readOptions(bytes)
    .options.filter(({ code }) => code !== 0)
    .pop();
  const size = last ? last.offset + OPTION_HEADER + last.data.length : 0;
  return bytes.subarray(size).every(isZero) ? size : undefined;
}

/** The first byte that is not zero is the low byte of an option's code, or else the high byte. */
function paddingSize(bytes: Uint8Array): number {
  const first = bytes.findIndex((byte) => byte !== 0);
  if (first < 0) return bytes.length;
  const starts = first === 0 ? [] : [first - 1, first];
  return starts.find((start) => optionsSize(bytes.subarray(start)) !== undefined) ?? starts[0] ?? 0;
}

function skipPadding(reader: FieldReader, size: number, warn: Warn): void {
  if (size === 0) return;
  reader.skip('padding', size);
  warn(
    'the server pads an IPv6 prefix with zero bytes, against RFC 7598; mapce skips them, other clients may lose the PSID offset',
  );
}

/** Reads what follows the prefix of a rule or a binding. */
function readRuleOptions(reader: FieldReader, warn: Warn): PortParameters | undefined {
  skipPadding(reader, paddingSize(reader.rest), warn);
  let parameters: PortParameters | undefined;
  reader.options(
    S46_NAMES,
    ({ code, offset }, inner) => {
      if (code !== S46_PORTPARAMS) return inner.skip('data');
      if (parameters) throw new MapceError(`a rule has a second option ${code} at byte ${offset}`);
      parameters = readPortParameters(inner, warn);
    },
    optionsSize(reader.rest),
  );
  skipPadding(reader, reader.rest.length, warn);
  return parameters;
}

function readRule(reader: FieldReader, warn: Warn): OfferedRule {
  const flags = reader.uint('flags', 1, Infinity, (value) => (value & 1 ? 'FMR' : 'BMR only'));
  const eaLength = reader.uint('ea-len', 1, 48);
  const length = reader.uint('prefix4-len', 1, 32);
  return {
    fmr: (flags & 1) === 1,
    eaLength,
    prefix4: prefix4(reader.ipv4('ipv4-prefix'), length),
    prefix6: reader.prefix6('prefix6-len', 'ipv6-prefix'),
    ...readRuleOptions(reader, warn),
  };
}

function readBinding(reader: FieldReader, warn: Warn): OfferedRule {
  return {
    fmr: false,
    eaLength: 0,
    prefix4: prefix4(reader.ipv4('ipv4-address'), 32),
    prefix6: reader.prefix6('bindprefix6-len', 'bind-ipv6-prefix'),
    ...readRuleOptions(reader, warn),
  };
}

function readRelay(mode: MapMode, reader: FieldReader, warn: Warn): Relay {
  const relay =
    mode === 'map-t'
      ? dmrRelay(reader.prefix6('dmr-prefix6-len', 'dmr-ipv6-prefix'))
      : tunnelRelay(mode, reader.ipv6('br-ipv6-address'));
  if (mode === 'map-t' && reader.rest.every(isZero)) skipPadding(reader, reader.rest.length, warn);
  reader.end();
  return relay;
}

function checkCount(code: number, count: number, single: boolean): void {
  if (count === 0) throw new MapceError(`it holds no option ${code} (${S46_NAMES[code]})`);
  if (count > 1 && single)
    throw new MapceError(`it holds option ${code} (${S46_NAMES[code]}) ${count} times, not once`);
}

/** Reads one of options 89 to 93 that stands outside a container, only to show its fields. */
export function readLoose(code: number, reader: FieldReader, warn: Warn): void {
  warn(`options 89 to 93 count only inside option 94, 95 or 96; clients ignore them elsewhere`);
  if (code === S46_RULE) readRule(reader, warn);
  else if (code === S46_V4V6BIND) readBinding(reader, warn);
  else if (code === S46_PORTPARAMS) readPortParameters(reader, warn);
  else readRelay(code === S46_DMR ? 'map-t' : 'map-e', reader, warn);
}

/** Throws if the container is to be discarded (RFC 7598 6 and 8). */
export function readContainer(mode: MapMode, reader: FieldReader, warn: Warn): Offer {
  const ruleCode = mode === 'lw4o6' ? S46_V4V6BIND : S46_RULE;
  const relayCode = mode === 'map-t' ? S46_DMR : S46_BR;
  const rules: OfferedRule[] = [];
  const relays: Relay[] = [];
  let common: PortParameters | undefined;
  reader.options(S46_NAMES, ({ code, offset }, inner) => {
    if (code === ruleCode) rules.push(mode === 'lw4o6' ? readBinding(inner, warn) : readRule(inner, warn));
    else if (code === relayCode) relays.push(readRelay(mode, inner, warn));
    // Table 1 can be read to allow port parameters beside the rules; they then hold for those that have none.
    else if (code === S46_PORTPARAMS) common = readPortParameters(inner, warn);
    else if (code < S46_RULE || code > S46_V4V6BIND) inner.skip('data');
    else throw new MapceError(`option ${code} (${S46_NAMES[code]}) at byte ${offset} is not permitted for ${mode}`);
  });
  checkCount(ruleCode, rules.length, mode === 'lw4o6');
  checkCount(relayCode, relays.length, mode === 'map-t');
  return {
    mode,
    rules: rules.map((rule) => ({ ...rule, ...(rule.offset === undefined && common), relay: relays[0] })),
  };
}
