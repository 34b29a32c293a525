/** Single values from flags, UCI and rule files, taken as people type them. */

import { MapceError, quote } from '../errors';
import { parsePrefix6 } from '../map/address';
import { joinPortRanges } from '../map/ports';
import type { Mode, PortRange, Prefix6 } from '../map/types';

/** Lower case, with ASCII for the full-width forms and dashes that input methods and word processors put in. */
export function fold(text: string): string {
  if (!/[^\t-~]/.test(text)) return text.toLowerCase();
  return text
    .replace(/[\uff01-\uff5e]/g, (wide) => String.fromCharCode(wide.charCodeAt(0) - 0xfee0))
    .replace(/[\u2010-\u2015\u2212\u30fc]/g, '-')
    .replace(/[\u2018\u2019]/g, "'")
    .replace(/[\u201c\u201d]/g, '"')
    .replace(/\u3001/g, ',')
    .replace(/[\u200b-\u200f\u2060\ufeff]/g, '')
    .replace(/[^\S\t\n\r]/g, ' ')
    .toLowerCase();
}

export function tidy(text: string): string {
  return fold(text).trim();
}

/** Reads an IPv6 prefix as typed into a flag or a form. */
export function parseTypedPrefix6(text: string): Prefix6 {
  return parsePrefix6(
    tidy(text)
      .split('/')
      .map((part) => part.trim())
      .join('/'),
  );
}

/** `parseInteger` for text that is tidy already. Spreadsheets write `16.0`; stock OpenWrt takes `0x10`. */
export function readInteger(text: string, what: string, min: number, max: number): number {
  const value = Number(text);
  const whole = `${Math.trunc(value)}` === text || /^(?:\+?\d+(?:\.0{1,2})?|0x[0-9a-f]+)$/.test(text);
  if (whole && value >= min && value <= max) return value;
  throw new MapceError(`${what} must be a whole number from ${min} to ${max}, not ${quote(text)}`);
}

export function parseInteger(text: string, what: string, min: number, max: number): number {
  return readInteger(tidy(text), what, min, max);
}

/** Takes the words that UCI takes. */
export function parseBoolean(text: string, what: string): boolean {
  const word = tidy(text);
  if (['1', 'yes', 'on', 'true', 'enabled'].includes(word)) return true;
  if (['0', 'no', 'off', 'false', 'disabled'].includes(word)) return false;
  throw new MapceError(`${what} must be 1 or 0, not ${quote(text)}`);
}

export function parseMode(text: string): Mode {
  const word = tidy(text).replace(/[-_ ]/g, '');
  if (word === 'mapt') return 'map-t';
  if (word === 'mape') return 'map-e';
  if (word === 'lw4o6' || word === 'lw4over6') return 'lw4o6';
  if (word === 'dslite' || word === '464xlat' || word === 'ipip6') return word;
  if (word === 'ipip') return 'ipip6';
  throw new MapceError(`${quote(text)} is not a mechanism; use map-t, map-e, lw4o6, dslite, 464xlat or ipip6`);
}

function parsePortRange(text: string): PortRange {
  const [, first = text, last = first] = /^([^-]+)-([^-]+)$/.exec(text) ?? [];
  const [low, high] = [readInteger(first, 'a port', 1, 65535), readInteger(last, 'a port', 1, 65535)];
  if (low > high) throw new MapceError(`the port range ${low}-${high} runs backwards; write ${high}-${low}`);
  return [low, high];
}

/** Reads a list such as `1232,2256-2259`. The result is sorted, with ranges that touch or overlap joined. */
export function parsePortRanges(text: string): PortRange[] {
  const words = tidy(text)
    .replace(/\s+/g, ' ')
    .replace(/ ?[-:~\u301c] ?/g, '-')
    .split(/[ ,;]/);
  return joinPortRanges(words.filter(Boolean).map(parsePortRange));
}
