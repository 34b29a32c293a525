/** Lists the fields of a DHCPv6 message (RFC 8415 8, 9 and 21), or of bare options. */
import { faultOf, MapceError, quote } from '../errors';
import { decodeLines } from '../provision/encoding';
import { type Field, FieldReader } from '../provision/field-reader';
import { type Option, STRAY_ZEROS, strayZeros } from '../provision/options';
import { formatRuleText } from '../provision/rule-text';
import { readAftr, readPriority, unusable } from '../provision/s46';
import { AFTR_NAME, modeOfContainer, S46_PORTPARAMS, S46_PRIORITY, S46_RULE } from '../provision/s46-codes';
import { readContainer, readLoose } from '../provision/s46-container';
import { MESSAGE_NAMES, OPTION_NAMES, STATUS_NAMES } from './names';

export interface Dissection {
  /** Offsets count from the message's first byte. */
  readonly fields: Field[];
  /** The rules of its sound containers, as rule text. */
  readonly rules: string[];
  readonly warnings: string[];
  readonly faults: string[];
}

/** RFC 3315 allowed 32 relays in a row; the rest is room for the options inside. */
const MAX_DEPTH = 36;
const RELAY_MESSAGE = 9;

const lifetime = (seconds: number): string | undefined => (seconds === 0xffffffff ? 'infinity' : undefined);

function readSeconds(reader: FieldReader, ...names: string[]): void {
  for (const name of names) reader.uint(name, 4, Infinity, lifetime);
}

/** Reads an option's own fields, and says whether more options follow them. */
function readGeneral(code: number, reader: FieldReader): boolean {
  switch (OPTION_NAMES[code]) {
    case 'IA_NA':
    case 'IA_PD':
      reader.uint('iaid', 4);
      readSeconds(reader, 't1', 't2');
      return true;
    case 'IAADDR':
      reader.ipv6('ipv6-address');
      readSeconds(reader, 'preferred-lifetime', 'valid-lifetime');
      return true;
    case 'IAPREFIX':
      readSeconds(reader, 'preferred-lifetime', 'valid-lifetime');
      reader.uint('prefix-length', 1, 128);
      reader.ipv6('ipv6-prefix');
      return true;
    case 'ORO':
      while (reader.rest.length > 0)
        reader.uint('requested-option-code', 2, Infinity, (wanted) => OPTION_NAMES[wanted]);
      break;
    case 'DNS_SERVERS':
    case 'SNTP_SERVERS':
    case 'UNICAST':
      while (reader.rest.length > 0) reader.ipv6('address');
      break;
    case 'STATUS_CODE':
      reader.uint('status-code', 2, Infinity, (status) => STATUS_NAMES[status]);
      reader.skip('status-message', undefined, (bytes) => quote(decodeLines(bytes).join('\n')));
      break;
    case 'PREFERENCE':
      reader.uint('pref-value', 1);
      break;
    case 'ELAPSED_TIME':
      reader.uint('elapsed-time', 2, Infinity, (time) => `${time / 100} s`);
      break;
    case 'SOL_MAX_RT':
    case 'INF_MAX_RT':
      readSeconds(reader, 'seconds');
  }
  reader.skip('data');
  return false;
}

function readOption({ code }: Option, reader: FieldReader, result: Dissection, depth: number): void {
  const warn = (warning: string): void => void (result.warnings.includes(warning) || result.warnings.push(warning));
  const mode = modeOfContainer(code);
  const offer = code === AFTR_NAME ? readAftr(reader) : mode && readContainer(mode, reader, warn);
  if (offer) for (const rule of offer.rules) result.rules.push(formatRuleText(offer.mode, rule));
  else if (code === S46_PRIORITY) readPriority(reader);
  else if (code >= S46_RULE && code <= S46_PORTPARAMS) readLoose(code, reader, warn);
  else if (code === RELAY_MESSAGE) readMessage(reader, result, depth + 1);
  else if (readGeneral(code, reader)) readAll(reader, result, depth + 1);
}

function readAll(reader: FieldReader, result: Dissection, depth: number): void {
  if (depth > MAX_DEPTH) throw new MapceError(`options are nested more than ${MAX_DEPTH} deep`);
  const stray = depth === 0 ? strayZeros(reader.rest) : 0;
  const read = (option: Option, inner: FieldReader): void => {
    try {
      readOption(option, inner, result, depth);
    } catch (error) {
      result.faults.push(unusable(option, error));
    }
  };
  reader.options(OPTION_NAMES, read, reader.rest.length - stray);
  reader.skip('padding');
  if (stray > 0) result.warnings.push(STRAY_ZEROS);
}

function readMessage(reader: FieldReader, result: Dissection, depth: number): void {
  const type = reader.uint('msg-type', 1, Infinity, (value) => MESSAGE_NAMES[value] ?? 'unknown');
  if (MESSAGE_NAMES[type]?.startsWith('RELAY')) {
    reader.uint('hop-count', 1);
    reader.ipv6('link-address');
    reader.ipv6('peer-address');
  } else reader.skip('transaction-id', 3);
  readAll(reader, result, depth);
}

/** Never throws. No message has type 0 and no option a code above 255, so the first byte tells which this is. */
export function dissect(bytes: Uint8Array): Dissection {
  const result: Dissection = { fields: [], rules: [], warnings: [], faults: [] };
  try {
    (bytes[0] === 0 ? readAll : readMessage)(new FieldReader(bytes, 0, result.fields), result, 0);
  } catch (error) {
    result.faults.push(faultOf(error));
  }
  return result;
}
