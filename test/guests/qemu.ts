/** Boots a guest of scripts/setup-guest.sh and runs one shell script or TypeScript program in it. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { buildSync } from 'esbuild';
import { ROOT } from '../lab/support/lab';

/** One instruction is one nanosecond. The bench counts with that, and a loaded host trips no deadline in the guest. */
const ICOUNT = '-icount shift=0';

const MACHINES = {
  amd64: { hardware: `-machine pc ${ICOUNT}`, console: 'ttyS0' },
  arm64: { hardware: `-machine virt -cpu cortex-a53 ${ICOUNT}`, console: 'ttyAMA0' },
  armhf: { hardware: `-machine virt,highmem=off -cpu cortex-a15 ${ICOUNT}`, console: 'ttyAMA0' },
  s390x: { hardware: `-cpu qemu ${ICOUNT}`, console: 'ttysclp0' },
  // This board sets its clock by the RTC, which takes long when instructions are counted.
  mips: { hardware: '-machine malta -cpu 24Kf', console: 'ttyS0' },
  mipsel: { hardware: '-machine malta -cpu 24Kf', console: 'ttyS0' },
};

export type Architecture = keyof typeof MACHINES;

interface Options {
  /** Host files by the names that they get in the guest's working directory. */
  files?: Record<string, string>;
  /** Host directories by where the guest sees them, read-only. A new place has to be under /run. */
  shares?: Record<string, string>;
  kernelFlags?: string[];
  /** Makes the clock count instructions on every board. */
  counts?: boolean;
  /** A guest has no network, unless it runs in this namespace with these tap devices as its eth0, eth1 and so on. */
  network?: { namespace: string; taps: string[] };
  /** Called with the guest's working directory as it boots. */
  started?(directory: string): void;
  /** Called with the guest's working directory after a run that succeeded. */
  collect?(directory: string): void;
}

const DEADLINE = 60 * 60_000;

/** A directory with `kernel` and `lib/modules`, to boot in place of Debian's. See docs/portability.md. */
export const KERNEL = process.env.GUEST_KERNEL ? resolve(process.env.GUEST_KERNEL) : undefined;

/** A root file system in place of Debian's. */
const GUEST_ROOT = process.env.GUEST_ROOT ? resolve(process.env.GUEST_ROOT) : undefined;

/** Any warning of the kernel's ends the run. */
const KERNEL_FLAGS = 'quiet panic=-1 panic_on_warn=1 oops=panic mitigations=off';

/** The kernel hands the words of its command line that it does not know to the environment. */
const SETTINGS = ['FUZZ_SEED', 'TRAINS', 'ONLY', 'PROFILE'].flatMap((name) =>
  process.env[name] ? `${name}=${process.env[name]}` : [],
);

function sharesOf({ shares = {} }: Options) {
  const all = { ...(KERNEL && { '/usr/lib/modules': join(KERNEL, 'lib/modules') }), ...shares };
  return Object.entries(all).map(([place, path], index) => ({ place, path, tag: `share${index}` }));
}

/** Lays out what the lab needs of a checkout, compiled: tsx would need a binary for each CPU. */
function stageProgram(directory: string, program: string) {
  const outdir = join(directory, 'test/lab/support');
  buildSync({ entryPoints: { main: program }, outdir, bundle: true, platform: 'node', target: 'node20' });
  writeFileSync(join(directory, 'job.sh'), 'node --test-reporter=spec test/lab/support/main.js');
}

function stage(directory: string, program: string, options: Options) {
  const shares = sharesOf(options).map(({ tag, place }) => `${tag} ${place}\n`);
  writeFileSync(join(directory, 'shares'), shares.join(''));
  if (program.endsWith('.sh')) cpSync(program, join(directory, 'job.sh'));
  else stageProgram(directory, program);
  const built = ['dist', 'build/lab-agent.js', 'build/guests'].filter((path) => existsSync(join(ROOT, path)));
  const copies = {
    ...Object.fromEntries(built.map((path) => [path, join(ROOT, path)])),
    'init.sh': join(__dirname, 'init.sh'),
    ...options.files,
  };
  for (const [name, source] of Object.entries(copies)) cpSync(source, join(directory, name), { recursive: true });
}

function commandLine(architecture: Architecture, directory: string, options: Options) {
  const machine = MACHINES[architecture];
  const guest = join(ROOT, '.tools/guests', architecture);
  if (!existsSync(join(guest, 'initramfs'))) throw new Error(`run "scripts/setup-guest.sh ${architecture}" first`);
  if (KERNEL && !existsSync(join(KERNEL, 'kernel'))) throw new Error(`GUEST_KERNEL: ${KERNEL} has no file "kernel"`);
  const share = (path: string, tag: string) => `local,security_model=none,path=${path},mount_tag=${tag}`;
  const { network } = options;
  return [
    ...(network ? ['ip', 'netns', 'exec', network.namespace] : []),
    join(guest, 'qemu'),
    ...(network?.taps ?? []).flatMap((tap, index) => [
      ...['-netdev', `tap,id=${tap},ifname=${tap},script=no,downscript=no`],
      // The malta board has interrupts for four slots, which the shares need, and for these two.
      ...['-device', `virtio-net-pci,netdev=${tap},romfile=,addr=${(11 + index).toString(16)}`],
    ]),
    ...`${machine.hardware} -nodefaults -nic none -display none -serial stdio -no-reboot -m 1024`.split(' '),
    ...(options.counts && !machine.hardware.includes(ICOUNT) ? `${ICOUNT} -rtc clock=vm`.split(' ') : []),
    ...['-kernel', join(KERNEL ?? guest, 'kernel'), '-initrd', join(guest, 'initramfs')],
    ...['-append', [`console=${machine.console}`, KERNEL_FLAGS, ...SETTINGS, ...(options.kernelFlags ?? [])].join(' ')],
    ...[
      '-virtfs',
      `${share(GUEST_ROOT ?? join(guest, 'root'), 'root')},readonly=on`,
      '-virtfs',
      share(directory, 'mapce'),
    ],
    ...sharesOf(options).flatMap(({ path, tag }) => ['-virtfs', `${share(path, tag)},readonly=on`]),
  ];
}

/** The guest's console is this process's output. Throws unless the program exits with 0. */
export async function runInGuest(architecture: Architecture, program: string, options: Options = {}) {
  const directory = mkdtempSync(join(tmpdir(), 'mapce-guest-'));
  process.on('exit', () => rmSync(directory, { recursive: true, force: true }));
  stage(directory, program, options);
  const [qemu, ...args] = commandLine(architecture, directory, options);
  const child = spawn(qemu, args, { stdio: ['ignore', 'inherit', 'inherit'], timeout: DEADLINE });
  process.on('exit', () => child.kill());
  options.started?.(directory);
  await once(child, 'close');
  const statusFile = join(directory, 'status');
  if (!existsSync(statusFile)) throw new Error(`the ${architecture} guest crashed or hung; see its console above`);
  if (readFileSync(statusFile, 'utf8') !== '0\n') throw new Error(`${program} failed in the ${architecture} guest`);
  options.collect?.(directory);
}
