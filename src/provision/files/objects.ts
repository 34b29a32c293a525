/** Reading JSON of unknown shape. */
import { findKey, type Values } from '../rule-keys';
import { tidy } from '../values';

export type Json = Readonly<Record<string, unknown>>;

/** The objects among the values of an object or a list, through any lists. */
export function objectsIn(holder: unknown): Json[] {
  const values: unknown[] = holder && typeof holder === 'object' ? Object.values(holder).flat(Infinity) : [];
  return values.filter((value): value is Json => typeof value === 'object' && value !== null);
}

/** A number, a switch or a string as tidy text, and anything else as none. */
export const textOf = (value: unknown): string =>
  typeof value === 'object' || value === undefined ? '' : tidy(`${value}`);

/** What an object says under the names of rule keys. */
export function valuesOf(object: Json): Values {
  const values: Values = {};
  for (const name in object) {
    const key = findKey(name);
    const text = key && textOf(object[name]).replaceAll(' ', '');
    if (key && text) values[key] = text;
  }
  return values;
}
