/**
 * Four network namespaces in a row. Nothing here touches the host's own network.
 *
 *     lan eth0 ─ lan0 ce wan0 ─ ce0 isp srv0 ─ eth0 server
 *         192.168.1.0/24   IPv6 only    203.0.113.0/24
 */
import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ISP, LAN_HOST, ROUTER, SECOND_LAN_HOST, SECOND_SERVER, SERVER, type Subscriber } from './addresses';
import { Machine } from './machine';
import { type Relay, startRelay } from './relay';

export * from './addresses';
export { startRelay } from './relay';
export { until } from './wait';

export const ROOT = join(__dirname, '../../..');
export const MAPCE = join(ROOT, 'dist/mapce');
export const ON_NODE = [process.execPath, MAPCE];
export const ON_QUICKJS = ['qjs', '--std', MAPCE];
process.env.PATH = `${ROOT}/.tools/bin:${process.env.PATH}:/usr/sbin:/sbin`;

const TOOLS = 'ip tc nft bpftool conntrack ethtool ping curl socat tayga tcpdump';

/** Logs the source of every TCP, UDP and echo packet that reaches the server. */
const WITNESS = `table ip witness {
  set sources { type ipv4_addr . inet_service; flags dynamic; size 65535; }
  set echoes { typeof ip saddr . icmp id; flags dynamic; size 65535; }
  chain arrivals {
    type filter hook input priority 0
    meta l4proto { tcp, udp } add @sources { ip saddr . th sport }
    icmp type echo-request add @echoes { ip saddr . icmp id }
  }
}`;

const open = new Set<Lab>();
process.on('exit', () => {
  for (const lab of open) lab.close();
});
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(130));

export function requireTools(tools: string) {
  const missing = spawnSync('sh', ['-c', `for t in ${tools}; do command -v $t >/dev/null || echo $t; done`]).stdout;
  if (missing.length > 0) throw new Error(`missing: ${`${missing}`.trim().split('\n').join(', ')}; run "make setup"`);
}

/** A machine, and the name of a device in it. */
type End = readonly [machine: Machine, device: string];

let lastIndex = 100;

/**
 * A veth pair, still down. Its ends get different indexes: where they are equal, the kernel takes up to a second to
 * notice each change of carrier, and until then the link drops all packets.
 */
export function cable([near, device]: End, [far, port]: End) {
  far.run(`ip link add ${port} index ${++lastIndex} type veth peer name ${device} netns ${near.namespace}`);
}

/** Returns when the kernel has noticed the carrier of each device, which it does in the background. */
export function awaitCarrier(machine: Machine, ...devices: string[]) {
  machine.run(`for device in ${devices.join(' ')}; do
    tries=400; until ip link show $device | grep -q 'state UP'; do [ $((tries -= 1)) -gt 0 ]; sleep 0.05; done
  done`);
}

/** A machine that runs mapce, with a run directory of its own. */
export class Router extends Machine {
  /** Set to ON_QUICKJS to change the runtime. */
  command = ON_NODE;

  mapce(...args: string[]) {
    return this.run([...this.command, ...args]);
  }

  tryMapce(...args: string[]) {
    return this.attempt([...this.command, ...args]);
  }

  up({ prefix, rule }: Pick<Subscriber, 'prefix' | 'rule'>, ...flags: string[]) {
    return this.mapce('up', '--wan', 'wan0', '--prefix', prefix, '--rule', rule, ...flags);
  }

  /** Runs the action with a mapce that takes the kernel for another release. */
  asIfOn<T>(release: string, action: () => T) {
    const { command } = this;
    const pretend = `file=$(mktemp); echo ${release} >$file; mount --bind $file /proc/sys/kernel/osrelease; rm $file`;
    this.command = ['sh', '-ec', `${pretend}; exec "$@"`, 'sh', ...command];
    try {
      return action();
    } finally {
      this.command = command;
    }
  }

  /** The first domain of `status --json`. */
  status() {
    return JSON.parse(this.mapce('status', '--json')).domains[0];
  }
}

export class Lab {
  readonly directory = mkdtempSync(join(tmpdir(), 'mapce-lab-'));
  readonly lan: Machine;
  readonly ce: Router;
  readonly isp: Machine;
  readonly server: Machine;
  /** The relay that `openLine` started. */
  relay?: Relay;
  private readonly machines: Machine[] = [];

  /** Closes with the test if given its context, and at the latest when the process ends. */
  constructor(test?: { after(action: () => void): void }) {
    open.add(this);
    test?.after(() => this.close());
    requireTools(TOOLS);
    if (!existsSync(MAPCE)) throw new Error('dist/mapce is missing; run "make"');
    this.isp = this.add(Machine, 'isp');
    this.server = this.add(Machine, 'server');
    cable([this.isp, 'srv0'], [this.server, 'eth0']);
    this.isp.run(`sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
      sysctl -qw net.ipv4.icmp_ratelimit=0 net.ipv6.icmp.ratelimit=0
      ip address add ${ISP}/128 dev lo
      ip address add 203.0.113.1/24 dev srv0; ip link set srv0 up`);
    this.server.run(`sysctl -qw net.ipv4.icmp_ratelimit=0
      ip address add ${SERVER}/24 dev eth0; ip address add ${SECOND_SERVER}/24 dev eth0
      ip link set eth0 up; ip route add default via 203.0.113.1; nft '${WITNESS}'`);
    ({ lan: this.lan, ce: this.ce } = this.addHome('ce0'));
    awaitCarrier(this.isp, 'srv0');
    awaitCarrier(this.server, 'eth0');
  }

  add<T extends Machine>(Kind: new (namespace: string, env: NodeJS.ProcessEnv) => T, role: string): T {
    // Node reads extra certificates at every start, and a lab starts it hundreds of times.
    const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, MAPCE_RUN_DIR: join(this.directory, `run-${role}`) };
    const machine = new Kind(`mapce-${this.directory.slice(-6)}-${role}`, env);
    this.machines.push(machine);
    machine.run('ip link set lo up; sysctl -qw net.ipv6.conf.default.accept_dad=0 net.ipv6.conf.default.accept_ra=0');
    return machine;
  }

  /** A router and its LAN on the ISP's device `port`. The WAN has link-local addresses and a default route. */
  addHome(port: string) {
    const lan = this.add(Machine, `lan-${port}`);
    const ce = this.add(Router, port);
    cable([ce, 'lan0'], [lan, 'eth0']);
    cable([ce, 'wan0'], [this.isp, port]);
    ce.run(`sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
      ip address add ${ROUTER}/24 dev lan0; ip link set lan0 up
      ip link set wan0 addrgenmode none; ip address add fe80::2/64 dev wan0; ip link set wan0 up
      ip route add default via fe80::1 dev wan0`);
    this.isp.run(`ip link set ${port} addrgenmode none; ip address add fe80::1/64 dev ${port}; ip link set ${port} up`);
    lan.run(`ip address add ${LAN_HOST}/24 dev eth0; ip address add ${SECOND_LAN_HOST}/24 dev eth0
      ip link set eth0 up; ip route add default via ${ROUTER}`);
    // socat reads raw packets, so their checksums must be complete, as they are on a wire.
    ce.run('ethtool -K wan0 tx off');
    awaitCarrier(ce, 'lan0', 'wan0');
    awaitCarrier(this.isp, port);
    awaitCarrier(lan, 'eth0');
    return { lan, ce };
  }

  /** Makes the ISP send `prefix` to the home on `port`. */
  route(prefix: string, port = 'ce0') {
    this.isp.run(`ip route replace ${prefix} via fe80::2 dev ${port}`);
  }

  /** Starts the server's whoami, echo and HTTP services. */
  async serve() {
    const { probe } = this.server;
    const each = [SERVER, SECOND_SERVER].flatMap((at) => [probe.serveWhoami(9000, at), probe.serveEcho(7, at)]);
    await Promise.all([...each, probe.serveHttp()]);
  }

  /** Every source address with its port or echo identifier that has reached the server. */
  sources(): { address: string; port: number }[] {
    const table = this.server.run('nft list table ip witness');
    return [...table.matchAll(/([\d.]+) \. (\d+)/g)].map(([, address, port]) => ({ address, port: Number(port) }));
  }

  write(name: string, content: string | Uint8Array) {
    const path = join(this.directory, name);
    writeFileSync(path, content);
    return path;
  }

  close() {
    if (!open.delete(this)) return;
    for (const machine of this.machines) machine.destroy();
    rmSync(this.directory, { recursive: true, force: true });
  }
}

/** A lab with its server and a relay running, and `mapce up` done. */
export async function openLine(test: ConstructorParameters<typeof Lab>[0], line: Subscriber, ...flags: string[]) {
  const lab = new Lab(test);
  [lab.relay] = await Promise.all([startRelay(lab, line), lab.serve()]);
  lab.ce.up(line, ...flags);
  return lab;
}

/** Whether one echo request is answered. */
export function pings(from: Machine, host = SERVER, ...flags: string[]) {
  return from.attempt(['ping', '-n', '-c1', '-W3', ...flags, host]).status === 0;
}
