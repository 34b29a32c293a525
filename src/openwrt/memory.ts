/** What one run leaves for the next, as no process stays. It is read and written under the lock. */
import type { Host } from '../host/host';
import { replaceFile, runDirectory } from '../state/directory';
import type { Reservation } from './fw4/reservations';
import type { LeaseEvent } from './odhcp6c/lease';
import type { Options, Section } from './uci/read';

/** A line as it was last applied and reported. */
export interface Applied {
  readonly name: string;
  readonly interface: string;
  /** The logical interface that carries the IPv6. */
  readonly uplink?: string | undefined;
  readonly automatic: boolean;
  readonly zone?: string | undefined;
  readonly reservations: readonly Reservation[];
  /** Whether its flow cache is on. */
  readonly cached?: boolean | undefined;
  /** What the log has said already. */
  readonly said: readonly string[];
}

export interface Memory {
  /** odhcp6c's newest event, by uplink. */
  readonly events: Readonly<Record<string, LeaseEvent>>;
  /** What netifd passed to the protocol handler, by interface. */
  readonly sections: Readonly<Record<string, Options>>;
  /** The last /etc/config/mapce without errors. */
  readonly config?: readonly Section[] | undefined;
  /** What is wrong with the files in /etc/config now. */
  readonly errors: readonly string[];
  readonly applied: readonly Applied[];
  /** The interfaces that were asked to renew, and have not been heard from since. */
  readonly recalled: readonly string[];
  /** How often the owner has reloaded, and DHCPv6 has answered. Both make some questions due. */
  readonly reloads?: number | undefined;
  readonly renewals?: number | undefined;
  /** The process that is asking the line. */
  readonly asker?: string | undefined;
  /** When procd starts the next pass, in seconds since boot. */
  readonly wakeAt?: number | undefined;
}

const EMPTY: Memory = { events: {}, sections: {}, errors: [], applied: [], recalled: [] };

function memoryDirectory(host: Host): string {
  return `${runDirectory(host)}/openwrt`;
}

/** Replaces the file in one step, and only if it differs. */
export function keepFile(host: Host, name: string, text: string): void {
  const path = `${memoryDirectory(host)}/${name}`;
  if (host.readText(path) === text) return;
  host.makeDirectory(memoryDirectory(host));
  replaceFile(host, path, text);
}

/** A damaged file counts as none: netifd and odhcp6c can be asked for its contents again. */
export function loadMemory(host: Host): Memory {
  const text = host.readText(`${memoryDirectory(host)}/memory.json`);
  try {
    return { ...EMPTY, ...JSON.parse(text ?? '{}') };
  } catch {
    return EMPTY;
  }
}

export function saveMemory(host: Host, memory: Memory): void {
  keepFile(host, 'memory.json', JSON.stringify(memory));
}
