/** Translation, and numbers as text. */
import { isMapMode } from '../map/modes';
import type { Mode, PortRange } from '../map/types';
import { CONTEXT } from './tables';

/** For a message that the build collects from a table instead of from a call of `t`. */
export function translate(message: string): string {
  return _(message, CONTEXT);
}

/** The message must be a literal. Each `{name}` in it stands for a value. */
export function t(message: string, values: Readonly<Record<string, string | number>> = {}): string {
  return translate(message).replace(/\{(\w+)\}/g, (_match, name: string) => `${values[name]}`);
}

export const MECHANISMS: Readonly<Record<Mode, string>> = {
  'map-e': 'MAP-E',
  'map-t': 'MAP-T',
  lw4o6: 'lw4o6',
  ipip6: 'IPIP6',
  dslite: 'DS-Lite',
  '464xlat': '464XLAT',
};

/** The router words its messages for a terminal: in lower case, without a full stop. */
export function sentence(message: string): string {
  const capital = message.replace(/^(?!mapce)[a-z]+(?=[ ,])/, (word) => word.charAt(0).toUpperCase() + word.slice(1));
  return /[.!?]$/.test(capital) ? capital : `${capital}.`;
}

export function count(value: number): string {
  return value.toLocaleString('en');
}

/** With a plain hyphen, which is what the firewall's form takes. */
export function portRange([low, high]: PortRange): string {
  return low === high ? `${low}` : `${low}-${high}`;
}

export function bitRate(bitsPerSecond: number): string {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, bitsPerSecond)) / 3));
  return `${(bitsPerSecond / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${['', 'k', 'M', 'G'][power]}bit/s`;
}

export function ipv4Of({ ipv4, ipv4_prefix_length: length }: { ipv4: string; ipv4_prefix_length: number }): string {
  return length === 32 ? ipv4 : `${ipv4}/${length}`;
}

export function addressLabel({ mode }: { readonly mode?: Mode }): string {
  return mode && !isMapMode(mode) ? t('IPv6 address') : t('MAP address');
}
