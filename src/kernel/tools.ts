/** Runs the platform's network tools, and turns their failures into a cause and a remedy. */

import { MapceError } from '../errors';
import { type Host, searchPath } from '../host/host';

/** The package that has each tool, on Debian and on OpenWrt. */
export const TOOL_PACKAGES: Readonly<Record<string, string>> = {
  ip: 'iproute2 (ip-tiny on OpenWrt)',
  tc: 'iproute2 (tc-tiny on OpenWrt)',
  nft: 'nftables (nftables-json on OpenWrt)',
  bpftool: 'bpftool (bpftool-minimal on OpenWrt)',
  conntrack: 'conntrack',
  mount: 'mount',
  umount: 'mount',
};

const REMEDIES: readonly (readonly [tool: string, symptom: RegExp, remedy: string])[] = [
  ['ip', /Unknown device type/, 'the kernel needs veth devices (kmod-veth on OpenWrt)'],
  ['ip', /BusyBox/, `install ${TOOL_PACKAGES.ip}`],
  ['tc', /qdisc kind is unknown/, 'the kernel needs the ingress and clsact qdiscs (kmod-sched-core on OpenWrt)'],
  ['tc', /classifier not found|Unknown filter/, 'the kernel needs the bpf classifier (kmod-sched-bpf on OpenWrt)'],
  ['nft', /not supported|No such file/, 'the kernel needs NAT for nftables (kmod-nft-nat on OpenWrt)'],
  ['bpftool', /./, 'mapce needs Linux 6.6 or later, with eBPF'],
  ['mount', /unknown filesystem|No such device/, 'the kernel needs eBPF and its file system'],
  ['conntrack', /./, 'the kernel needs netlink for conntrack (kmod-nf-conntrack-netlink on OpenWrt)'],
];

/** The line that names the fault; a verifier's log, for one, has thousands. */
function gist(stderr: string): string {
  const lines = stderr.split('\n').filter((line) => line.trim() !== '');
  const line = lines.find((each) => /error|failed|cannot/i.test(each)) ?? lines[0] ?? 'it gave no reason';
  return line.trim().slice(0, 200).replace(/\.$/, '');
}

export function toolFailure(argv: readonly string[], status: number, stderr: string): MapceError {
  const [tool = ''] = argv;
  if (status === 127) return new MapceError(`${tool} is not installed; install ${TOOL_PACKAGES[tool] ?? 'it'}`);
  const remedy = REMEDIES.find(([name, symptom]) => name === tool && symptom.test(stderr))?.[2];
  return new MapceError(`"${argv.join(' ')}" failed (${gist(stderr)}); ${remedy ?? 'run "mapce doctor"'}`);
}

export function run(host: Host, argv: readonly string[], input?: string): string {
  const { status, stdout, stderr } = host.exec(argv, input);
  if (status !== 0) throw toolFailure(argv, status, stderr);
  return stdout;
}

export interface Call {
  readonly argv: readonly string[];
  readonly input?: string;
}

/** Runs the calls, and `meanwhile`, side by side. Waits for all of them, also if one fails. */
export function runTogether(host: Host, calls: readonly Call[], meanwhile?: () => void): void {
  const waits: (() => MapceError | undefined)[] = [];
  let failure: MapceError | undefined;
  try {
    for (const { argv, input } of calls) {
      const wait = host.start(argv, input);
      waits.push(() => {
        const { status, stderr } = wait();
        return status === 0 ? undefined : toolFailure(argv, status, stderr);
      });
    }
    meanwhile?.();
  } finally {
    failure = waits.map((wait) => wait()).find(Boolean);
  }
  if (failure) throw failure;
}

/** Runs several queries in one process of `ip` or `tc`, which answer each with a line of JSON. */
export function query(host: Host, argv: readonly string[], queries: readonly string[]): unknown[][] {
  if (queries.length === 0) return [];
  const lines = run(host, [...argv, '-json', '-batch', '-'], `${queries.join('\n')}\n`).split('\n');
  return lines.filter(Boolean).map((line) => JSON.parse(line) as unknown[]);
}

/** The input for batch mode, unless a word is one that `ip` and `tc` could take for a quote, a comment or two words. */
export function batchText(commands: readonly (readonly string[])[]): string | undefined {
  if (commands.some((words) => words.some((word) => !/^[\w.:/@+-]+$/.test(word)))) return undefined;
  return commands.map((words) => `${words.join(' ')}\n`).join('');
}

/** Stops at the first command that fails. Uses one process if it can, since starting one costs more than its work. */
export function runAll(host: Host, tool: 'ip' | 'tc', commands: readonly (readonly string[])[]): void {
  const text = commands.length > 1 ? batchText(commands) : undefined;
  if (text === undefined) {
    for (const words of commands) run(host, [tool, ...words]);
    return;
  }
  const { status, stderr } = host.exec([tool, '-batch', '-'], text);
  if (status === 0) return;
  const [position = '', line] = /Command failed -:(\d+)/.exec(stderr) ?? [];
  throw toolFailure([tool, ...(commands[Number(line) - 1] ?? ['-batch'])], status, stderr.replace(position, ''));
}

export function requireRoot(host: Host): void {
  const CAP_NET_ADMIN = 1 << 12;
  const effective = /^CapEff:\s*\w*(\w{4})$/m.exec(host.readText('/proc/self/status') ?? '')?.[1];
  if (effective && !(Number.parseInt(effective, 16) & CAP_NET_ADMIN)) {
    throw new MapceError('this command needs the right to configure the network; run it as root');
  }
}

/** Finds a missing tool while nothing has changed yet. Observing has already used the others. */
export function requireTools(host: Host): void {
  const directories = searchPath(host.env('PATH')).split(':');
  for (const tool of ['bpftool', 'conntrack']) {
    if (!directories.some((directory) => host.exists(`${directory}/${tool}`))) throw toolFailure([tool], 127, '');
  }
}
