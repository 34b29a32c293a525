/**
 * Makes concurrent runs take turns. QuickJS has no flock, so each contender leaves a file and goes ahead only if it
 * then sees no other living one. Nothing is ever taken over, which keeps a dead holder from causing a race.
 */

import { MapceError } from '../errors';
import { type Host, uptime } from '../host/host';
import { runDirectory } from './directory';
import { isAlive, processToken } from './process';

const PATIENCE_SECONDS = 120;
let held = false;

const lockDirectory = (host: Host): string => `${runDirectory(host)}/lock`;

function rivals(host: Host): string[] {
  const own = processToken(host, host.pid);
  return host.list(lockDirectory(host)).filter((token) => token !== own && isAlive(host, token));
}

/** Whether another process holds the lock or is about to. */
export function isLocked(host: Host): boolean {
  return rivals(host).length > 0;
}

function acquire(host: Host, path: string): void {
  const deadline = uptime(host) + PATIENCE_SECONDS;
  for (;;) {
    if (!isLocked(host)) {
      host.writeFile(path, '');
      if (!isLocked(host)) return;
      host.remove(path);
    }
    if (uptime(host) > deadline) {
      const pid = Number.parseInt(rivals(host)[0] ?? '', 10);
      throw new MapceError(`another mapce (process ${pid}) has been busy for ${PATIENCE_SECONDS} s; wait, or end it`);
    }
    host.sleep(5 + Math.random() * 30);
  }
}

/** Returns the function that gives the lock back. Taking it twice is harmless. */
export function takeLock(host: Host): () => void {
  if (held) return () => {};
  const directory = lockDirectory(host);
  const path = `${directory}/${processToken(host, host.pid)}`;
  host.makeDirectory(directory);
  acquire(host, path);
  for (const token of host.list(directory)) if (!isAlive(host, token)) host.remove(`${directory}/${token}`);
  held = true;
  return () => {
    held = false;
    host.remove(path);
  };
}

export function withLock<T>(host: Host, action: () => T): T {
  const release = takeLock(host);
  try {
    return action();
  } finally {
    release();
  }
}
