/** What mapce changed but does not own, recorded before the change so that `down` can put it back. */
import * as v from 'valibot';
import type { Host } from '../host/host';
import { replaceFile, runDirectory } from './directory';

export interface Borrowed {
  /** The earlier value of each kernel setting, by its path under /proc/sys. */
  readonly sysctls: Readonly<Record<string, { readonly was: string; readonly set: string }>>;
  /** The devices whose ingress qdisc mapce added. */
  readonly qdiscs: readonly string[];
  /** By index: the devices whose kind of GRO was looked at, and those on which mapce turned fraglist GRO off. */
  readonly groSeen?: readonly number[];
  readonly groChanged?: readonly number[];
}

const NOTHING: Borrowed = { sysctls: {}, qdiscs: [] };

const path = (host: Host): string => `${runDirectory(host)}/borrowed.json`;

export function loadBorrowed(host: Host): Borrowed {
  const text = host.readText(path(host));
  if (text === undefined) return NOTHING;
  const schema = v.object({
    sysctls: v.record(v.pipe(v.string(), v.startsWith('net/')), v.object({ was: v.string(), set: v.string() })),
    qdiscs: v.array(v.string()),
    groSeen: v.optional(v.array(v.number())),
    groChanged: v.optional(v.array(v.number())),
  });
  try {
    return v.parse(schema, JSON.parse(text));
  } catch {
    // With no record there is nothing to put back, which leaves harmless settings in place.
    return NOTHING;
  }
}

export function updateBorrowed(host: Host, update: (now: Borrowed) => Partial<Borrowed>): void {
  const now = loadBorrowed(host);
  const next = { ...now, ...update(now) };
  const lists = [next.qdiscs, Object.keys(next.sysctls), next.groSeen, next.groChanged];
  if (lists.every((list) => !list?.length)) host.remove(path(host));
  else replaceFile(host, path(host), JSON.stringify(next));
}
