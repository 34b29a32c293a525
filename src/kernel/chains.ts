/** What the data plane has to do with a chain of fraglist GRO, so that the running kernel cuts it up correctly. */
import { CONSTANTS } from '../datapath/layout';

/** The first release with a fix: in mainline, and in the stable series that took it. */
interface Fix {
  readonly mainline: readonly [major: number, minor: number];
  readonly stable: Readonly<Record<string, number>>;
}

/** The kernel notices that eBPF has resized a chain's header (CVE-2026-23154). Before, it sent the old headers out again. */
const NOTICES_RESIZING: Fix = { mainline: [6, 19], stable: { '6.6': 130, '6.12': 69, '6.18': 9 } };
/** It notices that a chain has been made one buffer. Before, it followed a null pointer (CVE-2024-49978). */
const NOTICES_FLATTENING: Fix = { mainline: [6, 12], stable: { '6.6': 55, '6.10': 14, '6.11': 3 } };

/** A release that hides its patch level counts as the first of its series. */
function has(release: string, { mainline, stable }: Fix): boolean {
  const [major = 0, minor = 0, patch = 0] = (/^\d+(\.\d+)*/.exec(release)?.[0] ?? '').split('.').map(Number);
  if (major === mainline[0] ? minor >= mainline[1] : major > mainline[0]) return true;
  return patch >= (stable[`${major}.${minor}`] ?? Infinity);
}

export function chainTreatment(release: string): number {
  if (has(release, NOTICES_RESIZING)) return CONSTANTS.CHAINS_PASS;
  return has(release, NOTICES_FLATTENING) ? CONSTANTS.CHAINS_FLATTEN : CONSTANTS.CHAINS_DROP;
}
