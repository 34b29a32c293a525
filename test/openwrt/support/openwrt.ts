/** OpenWrt's real userland, from the tree that OPENWRT_ROOT names, as the lab's router. */
import { existsSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { type Lab, ROOT, ROUTER, requireTools, until } from '../../lab/support/lab';
import type { Job } from '../../lab/support/machine';

export const TREE = process.env.OPENWRT_ROOT ?? '';

export const BOOT_SCRIPT = 'test/openwrt/support/boot.sh';

export type Manager = 'apk' | 'opkg';
/** The package managers that the tree has. The first is its release's own. */
export const MANAGERS = (['apk', 'opkg'] as const).filter((name) =>
  ['bin', 'usr/bin'].some((directory) => existsSync(join(TREE, directory, name))),
);

/** Nothing in the tree may set the clock, load a module, restart the machine, or drain the kernel's log as logd would. */
const UNPRIVILEGED = ['setpriv', '--bounding-set=-sys_time,-sys_module,-sys_boot,-sys_rawio,-syslog'];

const NETWORK = `
config interface 'loopback'
	option device 'lo'
	option proto 'static'
	list ipaddr '127.0.0.1/8'

config interface 'lan'
	option device 'lan0'
	option proto 'static'
	list ipaddr '${ROUTER}/24'
	option ip6assign '60'

config interface 'wan6'
	option device 'wan0'
	option proto 'dhcpv6'
	option reqaddress 'none'
`;

const UCI_DEFAULTS =
  'for script in /etc/uci-defaults/*; do [ ! -f "$script" ] || sh "$script" || true; rm -f "$script"; done';

/** What OpenWrt's preinit and /etc/init.d/boot do, less the hardware. */
const EARLY_BOOT = `
  mkdir -p /var/lock /var/log /var/run/ubus /var/state /tmp/.uci /tmp/resolv.conf.d
  chown ubus /var/run/ubus
  ln -s /var/run /run
  ${UCI_DEFAULTS}
  uci commit
  ubusd >/dev/null 2>&1 &
  procd -S >/var/log/procd 2>&1 &
  until ubus -t 1 wait_for service 2>/dev/null; do :; done`;

export class OpenWrt {
  private constructor(
    private readonly lab: Lab,
    private readonly init: string,
  ) {}

  /** Takes over the lab's router, with a LAN and a DHCPv6 WAN. Nothing runs until `boot`. */
  static async create(lab: Lab) {
    if (!existsSync(join(TREE, 'sbin/netifd'))) throw new Error('OPENWRT_ROOT does not name an OpenWrt tree');
    requireTools('unshare nsenter setpriv pivot_root');
    lab.ce.run('ip -6 route delete default; ip address flush dev lan0');
    // netifd takes the WAN down and up, which removes a link-local address that was added by hand.
    lab.ce.run('ip link set wan0 address 02:00:00:00:00:02 addrgenmode eui64; ip address flush dev wan0');
    lab.isp.run('ip neighbour replace fe80::2 lladdr 02:00:00:00:00:02 dev ce0');
    const work = mkdtempSync(join(lab.directory, 'openwrt-'));
    const unshare = ['unshare', '--mount', '--pid', '--ipc', '--uts', '--kill-child'];
    const job = lab.ce.start([...UNPRIVILEGED, ...unshare, 'sh', join(ROOT, BOOT_SCRIPT), TREE, work]);
    await job.prints(/ready \d+\n/);
    const router = new OpenWrt(lab, /ready (\d+)/.exec(job.output)[1]);
    router.write('/etc/config/network', NETWORK);
    router.write('/etc/odhcp6c.user', 'echo "$2" >>/tmp/odhcp6c-events\n');
    router.run(EARLY_BOOT);
    return router;
  }

  private inside(script: string) {
    const env = ['/usr/bin/env', '-i', 'PATH=/usr/sbin:/usr/bin:/sbin:/bin', 'HOME=/root'];
    const nsenter = ['nsenter', '--target', this.init, '--mount', '--pid', '--ipc', '--uts'];
    return [...UNPRIVILEGED, ...nsenter, ...env, '/bin/sh', '-ec', script];
  }

  /** The router's `mapce`, as a value for `lab.ce.command`. */
  get command() {
    return [...this.inside('exec mapce "$@"'), 'mapce'];
  }

  /** Runs a script in the router's own shell, returns its output, and throws on failure. */
  run(script: string, input?: string) {
    return this.lab.ce.run(this.inside(script), input);
  }

  attempt(script: string) {
    return this.lab.ce.attempt(this.inside(script));
  }

  start(script: string): Job {
    return this.lab.ce.start(this.inside(script));
  }

  /** Where the tests find one of the router's files. */
  path(path: string) {
    return `/proc/${this.init}/root${path}`;
  }

  write(path: string, content: string | Uint8Array) {
    this.run(`mkdir -p "$(dirname ${path})"`);
    writeFileSync(this.path(path), content);
  }

  /** Starts the services in the order of a boot, mapce among them if it is installed. */
  async boot() {
    this.run('for service in log rpcd firewall network; do service $service enable; done');
    this.run('reload_config; for script in /etc/rc.d/S*; do $script boot </dev/null >/dev/null 2>&1; done');
    await until('the LAN interface', () => this.interface('lan')?.up);
  }

  /** Serves LuCI at http://192.168.1.1/ to the LAN. root has no password. */
  async serveLuci() {
    this.run('service ucitrack start; service uhttpd start');
    await until('uhttpd', () => this.lab.lan.attempt(['curl', '-sf', `http://${ROUTER}/`]).status === 0);
  }

  /** Installs a package from dist/, or another file, with the real package manager. */
  install(name = 'mapce', manager: Manager = MANAGERS[0], file = packageFile(name, manager)) {
    const copy = `/tmp/${basename(file)}`;
    this.write(copy, readFileSync(file));
    const add = manager === 'apk' ? 'apk add --allow-untrusted --force-non-repository' : 'opkg install';
    return this.run(`${add} ${copy} 2>&1; rm ${copy}`);
  }

  /** Puts a package's files in place, as building them into the image does: no restart follows. */
  preinstall(name = 'mapce') {
    this.write('/tmp/package.ipk', readFileSync(packageFile(name, 'opkg')));
    this.run(`tar -xzOf /tmp/package.ipk ./data.tar.gz | tar -xzC /; rm /tmp/package.ipk
      ${UCI_DEFAULTS}
      [ ! -x /etc/init.d/${name} ] || service ${name} enable`);
  }

  /** Adds a package that the tree keeps in /opt, since its mere presence changes what mapce does. */
  unpack(name: 'qosify') {
    this.run(`cp -a /opt/${name}/. /; service ${name} enable`);
  }

  /** Makes odhcp6c renew now, and waits for its scripts. */
  async renew() {
    const calls = () => this.run('cat /tmp/odhcp6c-events');
    const before = calls();
    this.run('ubus call network.interface.wan6 renew');
    await until('odhcp6c to call its scripts', () =>
      /updated|bound/.test(calls().slice(before.length).replaceAll('ra-updated', '')),
    );
    await this.settled();
  }

  ubus(object: string, method: string, message = {}) {
    return JSON.parse(this.run(`ubus call ${object} ${method} "$(cat)"`, JSON.stringify(message)) || '{}');
  }

  /** Runs `uci batch` commands, commits them, and applies them with `reload_config`. */
  configure(commands: string) {
    this.run('uci batch; uci commit; reload_config', `${commands}\n`);
  }

  /** As netifd shows it; undefined if there is none. */
  interface(name = 'wan6_map') {
    const { status, stdout } = this.attempt(`ubus call network.interface.${name} status`);
    return status === 0 ? JSON.parse(stdout) : undefined;
  }

  /** Waits until the interface has the address, and all that follows from it is done. */
  async hasAddress(address: string, name = 'wan6_map') {
    await until(
      () => `${address} on ${name}:\n${this.run('logread')}`,
      () => this.interface(name)?.['ipv4-address']?.[0]?.address === address,
      60,
    );
    await this.settled();
  }

  /** The first domain of the ubus method `status`. */
  status() {
    return this.ubus('mapce', 'status').domains[0];
  }

  /** Waits until no script of netifd, procd or fw4, and no mapce, has run for a few looks in a row. */
  async settled() {
    let quiet = 0;
    const busy = /mapce openwrt|hotplug-call|rc\.common|fw4|dhcpv6\.script wan0|\.\/\w+\.sh/;
    // A second odhcp6c is a child that waits to call the script, which for "bound" takes the WAN down and up.
    const delayed = /odhcp6c -s.*odhcp6c -s/s;
    const look = () => {
      const processes = this.run('ps w');
      return busy.test(processes) || delayed.test(processes) ? 0 : quiet + 1;
    };
    await until(
      () => `the router to settle:\n${this.run('ps w')}`,
      () => {
        quiet = look();
        return quiet > 2;
      },
      60,
    );
  }

  /** mapce's lines in the system log, without their heads. */
  log() {
    return [...this.run('logread').matchAll(/ mapce: (.*)/g)].map(([, message]) => message);
  }

  async logs(pattern: RegExp) {
    await until(
      () => `${pattern} in the log:\n${this.run('logread')}`,
      () => this.log().some((line) => pattern.test(line)),
    );
  }
}

export function packageFile(name: string, manager: Manager) {
  const pattern = new RegExp(manager === 'apk' ? `^${name}-\\d.*apk$` : `^${name}_.*ipk$`);
  const file = readdirSync(join(ROOT, 'dist')).find((each) => pattern.test(each));
  if (!file) throw new Error(`dist/ has no package ${name}; run "make package"`);
  return join(ROOT, 'dist', file);
}
