import { MapceError } from '../errors';

export interface ExecResult {
  /** 127 if the program was not found; 128 plus the number if a signal ended it. */
  readonly status: number;
  readonly stdout: string;
  readonly stderr: string;
}

/** SIGHUP, SIGINT, SIGQUIT and SIGTERM, whose numbers are the same on every CPU. */
export const ENDING_SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGQUIT: 3, SIGTERM: 15 } as const;

export interface Signals {
  /** Both runtimes deliver signals only from their event loop, so asking means waiting for one turn of it. */
  arrived(): Promise<boolean>;
  release(): void;
}

/**
 * All that differs between Node and QuickJS. Every call but `start` blocks. File calls throw a MapceError that names the path and
 * the cause, except that reading or removing what does not exist is no error.
 */
export interface Host {
  readonly runtime: 'node' | 'quickjs';
  readonly args: readonly string[];
  /** The directory of the running bundle, with links resolved. */
  readonly home: string;
  readonly pid: number;
  env(name: string): string | undefined;
  out(text: string): void;
  err(text: string): void;
  setExitStatus(status: number): void;
  /** Runs a program from PATH or the sbin directories, without a shell. */
  exec(argv: readonly string[], input?: string): ExecResult;
  /** Like `exec`, and the result waits for the program. Until then it may run beside mapce. Call the result once. */
  start(argv: readonly string[], input?: string): () => ExecResult;
  /** Like `exec`, a line of output at a time, without the empty ones. QuickJS holds no more than that line. */
  lines(argv: readonly string[], input?: string): Generator<string, Omit<ExecResult, 'stdout'>>;
  /** Reads at most `limit` bytes. */
  readBytes(path: string, limit?: number): Uint8Array | undefined;
  readText(path: string): string | undefined;
  /** Follows links. */
  exists(path: string): boolean;
  readLink(path: string): string | undefined;
  list(directory: string): string[];
  /** `isPrivate` keeps a new file from other users. */
  writeFile(path: string, data: string | Uint8Array, isPrivate?: boolean): void;
  rename(from: string, to: string): void;
  /** Removes a file or an empty directory. */
  remove(path: string): void;
  /** Creates the parents too. */
  makeDirectory(path: string): void;
  sleep(milliseconds: number): void;
  /** Until the release, the ending signals are noted and do not end the process. */
  deferSignals(): Signals;
}

export function fileError(verb: string, path: string, cause: string): MapceError {
  const remedy = /space/.test(cause) ? 'free some there, and try again' : 'check the path and who may use it';
  return new MapceError(`cannot ${verb} ${path}: ${cause}; ${remedy}`);
}

/** cron, hooks and `su` start programs with a PATH that lacks the network tools. */
export function searchPath(path: string | undefined): string {
  return `${path || '/usr/bin:/bin'}:/usr/sbin:/sbin`;
}

/** Seconds since boot. Leases use this clock because a router's wall clock jumps when NTP first answers. */
export function uptime(host: Host): number {
  return Number.parseFloat(host.readText('/proc/uptime') ?? '0');
}
