/** The checks of the router as a whole. */
import type { Host } from '../../host/host';
import { observeLinks, peersOf } from '../../kernel/observe';
import { readSysctl } from '../../kernel/sysctl';
import { run, TOOL_PACKAGES } from '../../kernel/tools';
import { isLocked } from '../../state/lock';
import { lineNames, linePath, loadLine } from '../../state/store';
import { plural } from '../../status/render';
import type { Finding } from '../check';
import { fail, pass, skip, warn } from '../finding';
import type { Platform } from '../platform';

const VERSION_FLAGS = { ip: '-V', tc: '-V', nft: '--version', bpftool: 'version', conntrack: '--version', mount: '-V' };
const OLDEST_KERNEL = { major: 6, minor: 6 };
/** With the package that has each on OpenWrt. */
const MODULES = {
  veth: 'kmod-veth',
  sch_ingress: 'kmod-sched-core',
  cls_bpf: 'kmod-sched-bpf',
  nft_nat: 'kmod-nft-nat',
};
const LOCK_WAITS = 30;

/** The first line that each tool prints about itself; undefined if it is missing. */
export function toolVersions(host: Host): [tool: string, version: string | undefined][] {
  return Object.entries(VERSION_FLAGS).map(([tool, flag]) => {
    const { status, stdout, stderr } = host.exec([tool, flag]);
    const text = stdout + stderr;
    return [tool, status === 127 ? undefined : (/^BusyBox.*/m.exec(text)?.[0] ?? text.split('\n')[0])];
  });
}

export function checkTools(host: Host): Finding {
  const versions = toolVersions(host);
  const lacking = versions.filter(
    ([tool, version]) => version === undefined || (tool !== 'mount' && version.startsWith('BusyBox')),
  );
  if (lacking.length === 0) return pass(`${versions.map(([tool]) => tool).join(', ')} are installed`);
  const causes = lacking.map(
    ([tool, version]) => `${tool} is ${version ? "BusyBox's, which prints no JSON" : 'not installed'}`,
  );
  return fail(causes.join('; '), `install ${lacking.map(([tool]) => TOOL_PACKAGES[tool]).join(', ')}`);
}

/** Only a kernel that lists what it has built in can be known to lack something. */
function missingModules(host: Host, release: string): [module: string, openwrtPackage: string][] {
  const directory = `/lib/modules/${release}`;
  const builtIn = host.readText(`${directory}/modules.builtin`);
  if (builtIn === undefined) return [];
  const lists = [builtIn, host.readText(`${directory}/modules.dep`) ?? '', host.list(directory).join('\n')];
  const loaded = host.list('/sys/module');
  return Object.entries(MODULES).filter(
    ([module]) => !loaded.includes(module) && !lists.some((list) => list.includes(`${module}.ko`)),
  );
}

export function checkKernel(host: Host): Finding {
  const release = readSysctl(host, 'kernel/osrelease') ?? '';
  if (!/\bbpf$/m.test(host.readText('/proc/filesystems') ?? '')) {
    return fail(`Linux ${release} is built without eBPF`, 'use a kernel with CONFIG_BPF_SYSCALL');
  }
  // Each throws with the name of what the kernel lacks.
  run(host, ['nft', 'list', 'chains', 'ip']);
  run(host, ['conntrack', '-C']);
  const isRunning = peersOf(observeLinks(host)).size > 0;
  const missing = isRunning ? [] : missingModules(host, release);
  if (missing.length > 0) {
    const [modules, packages] = [0, 1].map((column) => missing.map((row) => row[column]).join(', '));
    return fail(`Linux ${release} lacks ${modules}`, `install the kernel's modules (${packages} on OpenWrt)`);
  }
  const [major = 0, minor = 0] = release.split('.').map((part) => Number.parseInt(part, 10));
  if ((major - OLDEST_KERNEL.major || minor - OLDEST_KERNEL.minor) >= 0) return pass(`Linux ${release}, with eBPF`);
  const oldest = `${OLDEST_KERNEL.major}.${OLDEST_KERNEL.minor}`;
  return (isRunning ? warn : fail)(
    `Linux ${release} is older than ${oldest}, which mapce is made for`,
    'upgrade the kernel',
  );
}

/** Halfway through a change, the kernel differs from the plan for no fault. */
export function checkState(host: Host, platform: Platform): Finding {
  for (let waits = 0; isLocked(host); host.sleep(100)) {
    if (++waits > LOCK_WAITS)
      return skip('another mapce is changing or probing a line', 'try again when it has finished');
  }
  const names = lineNames(host);
  if (names.length === 0) return fail('no line is configured', platform.start);
  const damaged = names.filter((name) => !loadLine(host, name)).map((name) => linePath(host, name));
  if (damaged.length > 0)
    return fail(`${damaged.join(', ')} is damaged, so its line cannot be checked`, platform.reapply);
  return pass(plural(names.length, 'line'));
}
