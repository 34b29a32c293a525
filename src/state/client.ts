/** Which lines have a `mapce run`. It would undo whatever another command did to its line. */

import { MapceError } from '../errors';
import { type Host, uptime } from '../host/host';
import { replaceFile, runDirectory } from './directory';
import { withLock } from './lock';
import { isAlive, processToken } from './process';

const SUFFIX = '.client';
const STOP_SECONDS = 30;

const claimPath = (host: Host, name: string): string => `${runDirectory(host)}/${name}${SUFFIX}`;

/** The process of the line's client, if that lives. */
function clientOf(host: Host, name: string): number | undefined {
  const token = host.readText(claimPath(host, name));
  return token && isAlive(host, token) ? Number.parseInt(token, 10) : undefined;
}

export function requireNoClient(host: Host, name: string): void {
  const pid = clientOf(host, name);
  if (pid === undefined) return;
  throw new MapceError(
    `"mapce run" (process ${pid}) is in charge of the domain ${name}; stop it with "mapce down", or give another --name`,
  );
}

export function claimLine(host: Host, name: string): void {
  if (clientOf(host, name) === host.pid) return;
  withLock(host, () => {
    requireNoClient(host, name);
    replaceFile(host, claimPath(host, name), processToken(host, host.pid) ?? '');
  });
}

export function unclaimLine(host: Host, name: string): void {
  if ((clientOf(host, name) ?? host.pid) === host.pid) host.remove(claimPath(host, name));
}

export function claimedNames(host: Host): string[] {
  const files = host.list(runDirectory(host)).filter((file) => file.endsWith(SUFFIX));
  return files.map((file) => file.slice(0, -SUFFIX.length));
}

/** Lets the client release its lease and leave. It needs the lock for that, so the caller must not hold it. */
export function stopClient(host: Host, name: string): void {
  const pid = clientOf(host, name);
  // The shell has a kill even where procps is not installed.
  if (pid !== undefined) host.exec(['sh', '-c', 'kill "$0"', `${pid}`]);
  for (const deadline = uptime(host) + STOP_SECONDS; clientOf(host, name) !== undefined; host.sleep(20)) {
    if (uptime(host) > deadline)
      throw new MapceError(`"mapce run" (process ${pid}) does not stop; kill it, and try again`);
  }
  unclaimLine(host, name);
}
