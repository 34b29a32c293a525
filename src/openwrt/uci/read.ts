/** Reads UCI through its own tool, which unlike rpcd's `uci` object is there at any moment of a boot or an upgrade. */

import { MapceError } from '../../errors';
import type { Host } from '../../host/host';

/** An option is a list of one. */
export type Options = Readonly<Record<string, readonly string[] | undefined>>;

export interface Section {
  readonly type: string;
  readonly name: string;
  readonly options: Options;
}

/** Parses what `uci export` prints: every value is in single quotes, and may span lines. */
export function parseUci(exported: string): Section[] {
  const statement = /^\t?(config|option|list) (\S+)(?: '([^']*(?:'\\''[^']*)*)')?$/gm;
  const sections: Section[] = [];
  let options: Record<string, string[]> = {};
  for (const [, keyword, key = '', quoted = ''] of exported.matchAll(statement)) {
    const value = quoted.replaceAll("'\\''", "'");
    if (keyword === 'config') {
      options = Object.create(null);
      sections.push({ type: key, name: value, options });
    } else {
      options[key] ??= [];
      options[key].push(value);
    }
  }
  return sections;
}

/** A missing file has no sections. Throws if the file does not parse. */
export function readUci(host: Host, config: string): Section[] {
  const { status, stdout, stderr } = host.exec(['uci', 'export', config]);
  if (status === 0) return parseUci(stdout);
  if (stderr.includes('Entry not found')) return [];
  throw new MapceError(`cannot read /etc/config/${config} (${stderr.trim() || `status ${status}`}); correct the file`);
}

/** The same options as netifd and rpcd hand them over: typed JSON. */
export function optionsFromJson(object: Readonly<Record<string, unknown>>): Options {
  const text = (value: unknown): string => (typeof value === 'boolean' ? `${Number(value)}` : `${value ?? ''}`);
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, [value].flat().map(text)]));
}

/** The words of an option that takes a list, whichever way it was written. */
export function wordsOf(options: Options, key: string): string[] {
  return (options[key] ?? []).flatMap((value) => value.split(/\s+/)).filter(Boolean);
}
