/** Counts instructions per packet in the x86-64 guest, into build/bench/guest.json. mk/guests.mk names the settings. */
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { runInGuest } from '../../guests/qemu';
import { ROOT } from '../../lab/support/lab';

const { NAT46 } = process.env;

runInGuest('amd64', join(__dirname, 'measure.ts'), {
  files: NAT46 ? { 'nat46.ko': NAT46 } : {},
  // OpenWrt's kernels do not clear what they allocate.
  kernelFlags: ['init_on_alloc=0'],
  collect: (directory) => cpSync(join(directory, 'guest.json'), join(ROOT, 'build/bench/guest.json')),
});
