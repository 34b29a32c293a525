/** What the running kernel does with a tunnel's TCP that fraglist GRO has chained. See docs/portability.md. */
import { release } from 'node:os';

const isFrom = (version: string) => release().localeCompare(version, 'en', { numeric: true }) >= 0;
const isWithin = (first: string, end: string) => isFrom(first) && !isFrom(end);

/** Why a test cannot turn fraglist GRO on again behind mapce's back, if it cannot. */
export function losesChains(mode: string, { cached = false } = {}) {
  const all = isWithin('6.12.114', '6.12.120') || isWithin('7.1', '7.3.7');
  // With the flow cache a train that ends in FIN goes to the slow path, and the kernel drops it on its way there.
  const some = cached && (isWithin('6.12.114', '6.13') || isFrom('7.1'));
  return mode !== 'map-t' && (all || some) && `NOT TESTED: Linux ${release()} drops a tunnel's chains`;
}
