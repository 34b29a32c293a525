/** Tables of rules, as spreadsheets save them and as people align them. */
import { MapceError, quote } from '../../errors';
import { findKey, isMisspelt, type Key, parseKey, setValue, type Values } from '../rule-keys';

/** A column without a name has no key. One with a name that means nothing here is `other`. */
export type Header = readonly (Key | 'other' | undefined)[];

/** No value holds a separator, so quotes can simply go, and each line can have a separator of its own. */
export function cellsOf(line: string): string[] {
  if (!/[^\w:./,-]/.test(line)) return line.split(',');
  const bare = line
    .replace(/["']/g, '')
    .replace(/ +/g, ' ')
    .replace(/ ?\/ ?/g, '/');
  const count = (mark: string): number => bare.split(mark).length;
  const separator = [',', ';', '\t', '|'].reduce((best, next) => (count(next) > count(best) ? next : best));
  return count(separator) > 1 ? bare.split(separator).map((cell) => cell.trim()) : bare.trim().split(' ');
}

/** Two keys make a header, so that a misspelt third is reported and not taken for a title. */
export function isHeader(cells: readonly string[]): boolean {
  const keys = cells.map(findKey).filter(Boolean);
  return (
    keys.length >= 2 &&
    keys.some((key) => /prefix|aftr/.test(`${key}`)) &&
    4 * keys.length >= cells.filter(Boolean).length
  );
}

export function readHeader(cells: readonly string[], warnings: string[]): Header {
  const header = cells.map((cell) =>
    cell === '' ? undefined : findKey(cell) || isMisspelt(cell) ? parseKey(cell) : 'other',
  );
  while (header.at(-1) === undefined) header.pop();
  const lacking = (['ealen', 'offset'] as const).find((key) => !header.includes(key));
  const rival = cells.find((cell, column) => header[column] === 'other' && /^(a|ea.*)$|offs|bit|len/.test(cell));
  if (lacking && rival)
    warnings.push(`the column ${quote(rival)} is skipped; if it is the ${lacking}, give it that name`);
  return header;
}

/** Columns that are aligned with several tabs can still be told apart, as long as none is empty. */
function align(header: Header, cells: readonly string[]): [Header, readonly string[]] {
  if (cells.length === header.length && !header.includes(undefined)) return [header, cells];
  const [keys, filled] = [header.filter(Boolean), cells.filter(Boolean)];
  if (keys.length === filled.length) return [keys, filled];
  if (header.slice(cells.length).every((key) => key === 'other')) return [header, cells];
  throw new MapceError(
    `the row has ${cells.length} cells but the header has ${header.length}; add the missing ones, even if empty`,
  );
}

export function readRow(header: Header, row: readonly string[]): Values {
  const [keys, cells] = align(header, row);
  const values: Values = {};
  for (let column = 0; column < cells.length; column++) {
    // Remarks in the last column may hold separators.
    const key = column >= keys.length && keys.at(-1) === 'other' ? 'other' : keys[column];
    const cell = cells[column] ?? '';
    if (key === 'other') continue;
    if (key) setValue(values, key, cell);
    else if (cell)
      throw new MapceError(
        `${quote(cell)} stands in column ${column + 1}, which has no key in the header; add the key, or # before a comment`,
      );
  }
  return values;
}
