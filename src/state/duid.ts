/** The DUID of each WAN. RFC 8415 11 wants it unchanged even if the hardware changes, so it outlasts `down` and reboots. */
import type { Host } from '../host/host';
import { replaceFile, runDirectory } from './directory';

const LASTING_DIRECTORY = '/var/lib/mapce';
/** RFC 8415 11.1: a type of two bytes, and 1 to 128 more. */
const DUID = /^([0-9a-f]{2}){3,130}$/;

/** Another network namespace, or a chosen run directory, stands for another router, and keeps to its own files. */
export function lastingDirectory(host: Host): string {
  const directory = runDirectory(host);
  return /^(\/var)?\/run\/mapce$/.test(directory) ? LASTING_DIRECTORY : directory;
}

export const duidPath = (host: Host, wan: string): string => `${lastingDirectory(host)}/${wan}.duid`;

/** Undefined if the file is missing or damaged. */
export function loadDuid(host: Host, wan: string): string | undefined {
  const text = host.readText(duidPath(host, wan))?.trim().toLowerCase().replaceAll(':', '') ?? '';
  return DUID.test(text) ? text : undefined;
}

export function storeDuid(host: Host, wan: string, duid: string): void {
  host.makeDirectory(lastingDirectory(host));
  replaceFile(host, duidPath(host, wan), `${duid}\n`);
}
