/** Usage: run.ts FILE. Runs it in the x86-64 guest, with the userland of OPENWRT_ROOT and the kernel of GUEST_KERNEL. */
import { join, resolve } from 'node:path';
import { ROOT } from '../../lab/support/lab';
import { BOOT_SCRIPT, TREE } from '../../openwrt/support/openwrt';
import { KERNEL, runInGuest } from '../qemu';

const PLACE = '/run/openwrt';

async function main() {
  if (!TREE || !KERNEL) throw new Error('set OPENWRT_ROOT and GUEST_KERNEL; see docs/internals/testing.md');
  await runInGuest('amd64', process.argv[2], {
    files: { [BOOT_SCRIPT]: join(ROOT, BOOT_SCRIPT) },
    shares: { [PLACE]: resolve(TREE) },
    kernelFlags: [`OPENWRT_ROOT=${PLACE}`],
  });
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
