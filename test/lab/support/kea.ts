/** Kea as the ISP's DHCPv6 server. It encodes the softwire options itself, from its own definitions. */
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BR, DMR, type Lab, MODES, type Mode, requireTools, type Subscriber, until } from './lab';
import type { Job } from './machine';

export interface Offer {
  /** The one prefix in the pool, and the lw4o6 binding. Without it the pool is empty. */
  line?: Subscriber;
  /** The containers to send; by default that of `line`. */
  modes?: Mode[];
  /** Option 111, as option codes. */
  priority?: number[];
  eaLength?: number;
  /** Preference 255, which spares the client its second of waiting for other servers. */
  eager?: boolean;
  /** T1, T2 and the valid lifetime, in seconds. */
  times?: [number, number, number];
  /** Answers each Renew with NoBinding, like a server that has lost its leases. */
  forgetful?: boolean;
  /** Option 64. */
  aftr?: string;
  /** Option 23. */
  dns?: string;
}

function container(mode: Mode, { line, eaLength = 16 }: Offer) {
  const name = { 'map-t': 's46-cont-mapt', 'map-e': 's46-cont-mape', lw4o6: 's46-cont-lw' }[mode];
  const space = `${name}-options`;
  const relay = mode === 'map-t' ? { name: 's46-dmr', data: DMR } : { name: 's46-br', data: BR };
  if (mode !== 'lw4o6') {
    const rule = { space, name: 's46-rule', data: `0, ${eaLength}, 24, 192.0.2.0, 2001:db8::/40` };
    return [{ name }, rule, { space, ...relay }];
  }
  const psid = Number.parseInt(line.ipv6.split(':').at(-1), 16);
  return [
    { name },
    { space, ...relay },
    { space, name: 's46-v4v6bind', data: `${line.ipv4}, ${line.prefix}` },
    { space: 's46-v4v6bind-options', name: 's46-portparams', data: `0, ${psid}/8` },
  ];
}

function options(offer: Offer) {
  const { line, modes = MODES.filter((mode) => mode === line?.mode), priority, eager, aftr, dns } = offer;
  const codes = priority?.map((code) => code.toString(16).padStart(4, '0')).join('');
  return [
    ...modes.flatMap((mode) => container(mode, offer)),
    { space: 's46-rule-options', name: 's46-portparams', data: '6, 0/0' },
    ...(aftr ? [{ name: 'aftr-name', data: aftr }] : []),
    ...(dns ? [{ name: 'dns-servers', data: dns }] : []),
    ...(eager ? [{ name: 'preference', data: '255', 'always-send': true }] : []),
    ...(codes ? [{ code: 111, 'csv-format': false, data: codes }] : []),
  ];
}

let servers = 0;

export class Kea {
  /** Its DUID in hex. Each instance is another server. */
  readonly duid = `000300010200000000${(++servers).toString(16).padStart(2, '0')}`;
  private readonly directory: string;
  private job: Job;

  private constructor(
    lab: Lab,
    private readonly port: string,
  ) {
    this.directory = mkdtempSync(join(lab.directory, 'kea-'));
  }

  static async start(lab: Lab, offer: Offer, port = 'ce0') {
    requireTools('kea-dhcp6');
    const kea = new Kea(lab, port);
    // The packaged service's AppArmor profile ties the program's path to /etc/kea, so the lab runs a copy of its own.
    const program = join(kea.directory, 'kea-dhcp6');
    copyFileSync(execFileSync('which', ['kea-dhcp6'], { encoding: 'utf8' }).trim(), program);
    const env = ['PIDFILE', 'LOCKFILE', 'DHCP_DATA'].map((kind) => `KEA_${kind}_DIR=${kea.directory}`);
    await until(`a carrier on ${port}`, () => lab.isp.run(`ip link show ${port}`).includes('state UP'));
    kea.job = lab.isp.start(['env', ...env, program, '-c', kea.configure(offer)]);
    await kea.job.prints(/DHCP6_STARTED/);
    return kea;
  }

  private configure(offer: Offer) {
    const { line, times: [t1, t2, valid] = [1, 30, 60], forgetful } = offer;
    const pools = line ? [{ prefix: line.prefix.split('/')[0], 'prefix-len': 56, 'delegated-len': 56 }] : [];
    const subnet = { id: 1, subnet: '2001:db8:ff00::/64', interface: this.port, 'pd-pools': pools };
    const Dhcp6 = {
      'interfaces-config': { interfaces: [this.port] },
      'server-id': { type: 'LL', htype: 1, identifier: this.duid.slice(8), persist: false },
      'lease-database': { type: 'memfile', name: join(this.directory, 'leases.csv'), 'lfc-interval': 0 },
      'renew-timer': t1,
      'rebind-timer': t2,
      'preferred-lifetime': valid,
      'valid-lifetime': valid,
      'client-classes': [{ name: 'known-to-us', test: 'not (pkt6.msgtype == 5)' }],
      subnet6: [forgetful ? { ...subnet, 'client-class': 'known-to-us' } : subnet],
      'option-data': options(offer),
      loggers: [
        { name: 'kea-dhcp6', severity: 'INFO', output_options: [{ output: 'stdout' }] },
        { name: 'kea-dhcp6.packets', severity: 'DEBUG', debuglevel: 45, output_options: [{ output: 'stdout' }] },
      ],
    };
    const path = join(this.directory, 'kea.json');
    writeFileSync(path, JSON.stringify({ Dhcp6 }));
    return path;
  }

  private count(text: string) {
    return this.job.output.split(text).length - 1;
  }

  /** Changes what the running server hands out. */
  async offer(offer: Offer) {
    const before = this.count('DHCP6_DYNAMIC_RECONFIGURATION_SUCCESS');
    this.configure(offer);
    this.job.child.kill('SIGHUP');
    await until(
      () => `Kea to reload:\n${this.job.output}`,
      () => this.count('DHCP6_DYNAMIC_RECONFIGURATION_SUCCESS') > before,
    );
  }

  /** How many distinct messages of a type have arrived. Kea 2.2 may read one twice. */
  received(type: 'SOLICIT' | 'REQUEST' | 'RENEW' | 'REBIND' | 'RELEASE') {
    return new Set(this.job.output.match(new RegExp(`tid=\\w+: ${type} \\(type \\d+\\) received`, 'g'))).size;
  }

  /** Waits for `count` further renewals. */
  async renewals(count: number) {
    const goal = this.received('RENEW') + count;
    await until(`${count} renewals`, () => this.received('RENEW') >= goal, 20 + 2 * count);
  }

  get log() {
    return this.job.output;
  }

  stop() {
    return this.job.stop('SIGKILL');
  }
}
