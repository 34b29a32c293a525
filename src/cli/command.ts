import { MapceError } from '../errors';
import type { Host } from '../host/host';

/** The command line itself is wrong: exit status 2. */
export class UsageError extends MapceError {}

export interface Flag {
  /** The placeholder of its value in the help text. A flag without one is a switch. */
  readonly value?: string;
  readonly repeatable?: boolean;
  readonly help: string;
}
export type Flags = Readonly<Record<string, Flag>>;

export interface Arguments {
  readonly positionals: readonly string[];
  has(flag: string): boolean;
  get(flag: string): string | undefined;
  /** Throws a UsageError if the flag is absent. */
  require(flag: string): string;
  all(flag: string): readonly string[];
}

export interface Command {
  /** One line for `mapce --help`. Commands that only OpenWrt's glue calls have none. */
  readonly summary?: string;
  /** What follows the command's name in its usage line. */
  readonly usage: string;
  readonly flags: Flags;
  readonly takesPositionals?: boolean;
  /** Returns the exit status. */
  run(host: Host, args: Arguments): number | Promise<number>;
}

export function warn(host: Host, warnings: readonly string[]): void {
  for (const warning of warnings) host.err(`mapce: warning: ${warning}\n`);
}

export function printJson(host: Host, value: unknown): void {
  host.out(`${JSON.stringify(value)}\n`);
}
