/** Tables of rules, as spreadsheets save them and as people align them. */
import { MapceError, quote } from '../errors';
import { findKey, type Key, parseKey, setValue, type Values } from './rule-keys';

/** A column without a name has no key. */
export type Header = readonly (Key | undefined)[];

/** No value holds a separator, so quotes can simply go, and each line can have a separator of its own. */
export function cellsOf(line: string): string[] {
  if (!/[^\w:./,-]/.test(line)) return line.split(',');
  const bare = line
    .replace(/["']/g, '')
    .replace(/ +/g, ' ')
    .replace(/ ?\/ ?/g, '/');
  const separator = [',', ';', '\t'].find((candidate) => bare.includes(candidate));
  return separator ? bare.split(separator).map((cell) => cell.trim()) : bare.trim().split(' ');
}

/** Two keys make a header, so that a misspelt third is reported and not taken for a title. */
export function isHeader(cells: readonly string[]): boolean {
  return cells.filter(findKey).length >= 2;
}

export function readHeader(cells: readonly string[]): Header {
  const header = cells.map((cell) => (cell === '' ? undefined : parseKey(cell)));
  while (header.at(-1) === undefined) header.pop();
  return header;
}

/** Columns that are aligned with several tabs can still be told apart, as long as none is empty. */
function align(header: Header, cells: readonly string[]): [Header, readonly string[]] {
  if (cells.length === header.length && !header.includes(undefined)) return [header, cells];
  const [keys, filled] = [header.filter(Boolean), cells.filter(Boolean)];
  if (keys.length === filled.length) return [keys, filled];
  if (cells.length >= header.length) return [header, cells];
  throw new MapceError(
    `the row has ${cells.length} cells but the header has ${header.length}; add the missing ones, even if empty`,
  );
}

export function readRow(header: Header, row: readonly string[]): Values {
  const [keys, cells] = align(header, row);
  const values: Values = {};
  for (let column = 0; column < cells.length; column++) {
    const key = keys[column];
    const cell = cells[column] ?? '';
    if (key) setValue(values, key, cell);
    else if (cell)
      throw new MapceError(
        `${quote(cell)} stands in column ${column + 1}, which has no key in the header; add the key, or # before a comment`,
      );
  }
  return values;
}
