import type { Host } from '../host/host';
import { toolFailure } from './tools';

/** A tool's output a line at a time, for listings that grow with the router's work. Leaving the loop ends the tool. */
export function* outputLines(host: Host, argv: readonly string[], input?: string): Generator<string> {
  const { status, stderr } = yield* host.lines(argv, input);
  if (status !== 0) throw toolFailure(argv, status, stderr);
}
