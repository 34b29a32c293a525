/** The peak memory of mapce under QuickJS. */
import { type Lab, MAPCE } from '../lab/support/lab';

/** Runs before the bundle. The peak that the kernel reports to a parent would count mapce's own children too. */
const REPORT_PEAK = `globalThis.std = { ...std, exit: ((exit) => (status) => {
  std.puts(std.open('/proc/self/status', 'r').readAsString()); exit(status); })(std.exit) };`;

/** The command whose output `peakIn` reads. */
export const measuredMapce = (lab: Lab) => `qjs --std --include ${lab.write('peak.js', REPORT_PEAK)} ${MAPCE}`;

/** In bytes. */
export const peakIn = (output: string) => Number(/VmHWM:\s*(\d+)/.exec(output)[1]) * 1024;
