/** The rest of a provider, none of it ours: an AFTR, a NAT64, unbound, nginx and radvd, all in the `isp` namespace. */
import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { BR, ISP, type Lab, requireTools, startRelay, until } from './lab';
import type { Job } from './machine';

/** The provider's NAT, as the server sees it. */
export const CARRIER = '203.0.113.1';
export const NAT64 = '2001:db8:64::/96';
export const AFTR = 'aftr.provider.example';
export const WEB = 'web.provider.example';

const whole = (mode, prefix: string, rule: string, ipv4: string, identifier: string) => ({
  mode,
  prefix,
  rule,
  ipv4,
  ipv6: prefix.replace(/::\/\d+/, `:${identifier}`),
  owns: () => true,
});

export const dsLite = (prefix = '2001:db8:12:3400::/56', br = BR) => ({
  ...whole('dslite', prefix, `type=dslite,aftr=${br}`, CARRIER, '0:c000:2:0'),
  br,
});

export const clat = (prefix = '2001:db8:12:3400::/56', nat64 = NAT64) => ({
  ...whole('464xlat', prefix, `type=464xlat,nat64prefix=${nat64}`, CARRIER, '0:c000:2:0'),
  nat64,
});

export const fixed = (prefix = '2001:db8:12:3400::/56') =>
  whole(
    'ipip6',
    prefix,
    `type=ipip6,ipv4prefix=198.51.100.77,br=${BR},interface_id=::12:3456:789a:0`,
    '198.51.100.77',
    '12:3456:789a:0',
  );

export const V6PLUS = {
  mode: 'map-e',
  prefix: '240b:10:abcd:ef00::/56',
  ipv4: '106.72.171.205',
  ipv6: '240b:10:abcd:ef00:6a:48ab:cd00:ef00',
  br: '2404:9200:225:100::64',
  owns: (port: number) => port >= 4096 && ((port >> 4) & 255) === 239,
};

export function masquerade({ isp }: Lab) {
  const chain =
    'type nat hook postrouting priority 100; oifname srv0 ip saddr { 192.168.0.0/16, 192.0.0.0/24, 100.64.0.0/24 } masquerade';
  isp.run(`nft 'add table ip carrier; flush table ip carrier; table ip carrier { chain c { ${chain}; }; }'`);
}

let devices = 0;

/** Like `startRelay`, for every mechanism. tayga is the NAT64, and socat ends a tunnel; the kernel's NAT follows both. */
export async function startFarEnd(lab: Lab, line) {
  const { br, nat64, ipv4, ipv6 } = line;
  if (!br && !nat64) return startRelay(lab, line);
  const device = `far${devices++}`;
  lab.route(line.prefix);
  masquerade(lab);
  const tayga = `tun-device ${device}\nipv4-addr 100.64.0.1\nipv6-addr 2001:db8:ff00::64\nprefix ${nat64}\ndynamic-pool 100.64.0.0/24\n`;
  const routes = nat64
    ? [nat64, '100.64.0.0/24']
    : line.mode === 'dslite'
      ? ['192.168.1.0/24', '192.0.0.0/24']
      : [ipv4];
  lab.isp.run(`ip tuntap add ${device} mode tun; ip link set ${device} mtu ${nat64 ? 1500 : 1460} up
    ${br ? `sysctl -qw net.ipv6.conf.${device}.disable_ipv6=1; ip address replace ${br}/128 dev lo` : ''}
    ${routes.map((route) => `ip route replace ${route} dev ${device}`).join('\n')}`);
  const job = lab.isp.start(
    nat64
      ? ['tayga', '-c', lab.write(`${device}.conf`, tayga), '--nodetach']
      : [
          'socat',
          '-b',
          '65535',
          `TUN,tun-name=${device},iff-no-pi`,
          `IP6-DATAGRAM:[${ipv6}]:4,bind=[${br}],rcvbuf=4000000`,
        ],
  );
  await until(
    () => `the far end to start:\n${job.output}`,
    () => lab.isp.run(`ip link show ${device}`).includes('LOWER_UP'),
  );
  return {
    device,
    async stop() {
      await job.stop('SIGKILL');
      lab.isp.run(`ip link delete ${device}`);
    },
  };
}

/** A copy, because AppArmor's profile of a packaged program ties it to /etc. */
function ownCopy(lab: Lab, program: string) {
  requireTools(program);
  const path = join(lab.directory, program);
  if (!existsSync(path)) execFileSync('sh', ['-c', `cp "$(command -v ${program})" ${path}`]);
  return path;
}

/** unbound at the address ISP. It holds the root zone itself, and so asks nobody. */
export class Resolver {
  private job: Job;
  private earlier = '';

  constructor(private readonly lab: Lab) {}

  /** `records` are lines of a zone file, with a TTL of 5 seconds. */
  async serve(records: string[] = [], dns64?: string) {
    await this.stop();
    const zone = [
      '$TTL 5',
      '. SOA ns. ns. 1 5 5 5 5',
      '. NS ns.',
      `ns. AAAA ${ISP}`,
      `${WEB}. AAAA ${ISP}`,
      `next.${WEB}. AAAA ${ISP}`,
    ];
    zone.push('ipv4only.arpa. A 192.0.0.170', 'ipv4only.arpa. A 192.0.0.171', ...records, '');
    const config = `server:\ninterface: ${ISP}\naccess-control: ::/0 allow\nusername: ""\nchroot: ""\npidfile: ""\nuse-syslog: no
      log-queries: yes\nmodule-config: "${dns64 ? 'dns64 ' : ''}iterator"\n${dns64 ? `dns64-prefix: ${dns64}` : ''}
      auth-zone:\nname: "."\nfor-downstream: no\nzonefile: ${this.lab.write('root.zone', zone.join('\n'))}\n`;
    this.job = this.lab.isp.start([ownCopy(this.lab, 'unbound'), '-d', '-c', this.lab.write('unbound.conf', config)]);
    await this.job.prints(/start of service/);
    return this;
  }

  async stop() {
    await this.job?.stop('SIGKILL');
    this.earlier += this.job?.output ?? '';
    this.job = undefined;
  }

  /** The names that it was asked for, in order. */
  get asked() {
    return [...(this.earlier + (this.job?.output ?? '')).matchAll(/ (\S+)\. (?:AAAA|TXT|A) IN/g)].map(
      ([, name]) => name,
    );
  }
}

export const pointer = (url: string, t = 'b') => `4over6.info. TXT "v=v6mig-1 url=${url} t=${t}"`;

/** nginx on ports 80 and 443, with a certificate for WEB that it has signed itself. */
export class WebServer {
  readonly certificate: string;
  private job: Job;

  constructor(private readonly lab: Lab) {
    requireTools('nginx openssl');
    this.certificate = join(lab.directory, 'web.crt');
    const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=${WEB}`;
    const rest = [
      '-addext',
      `subjectAltName=DNS:${WEB},DNS:next.${WEB}`,
      '-keyout',
      `${this.certificate}.key`,
      '-out',
      this.certificate,
    ];
    execFileSync('openssl', [...request.split(' '), ...rest], { stdio: 'ignore' });
    chmodSync(lab.directory, 0o755);
    lab.write('access.log', '');
  }

  /** `locations` is in nginx's syntax. `/config` has the reply, and `/update` says OK. */
  async serve(reply: object | string = {}, locations = '') {
    await this.stop();
    const { directory } = this.lab;
    this.lab.write('config', typeof reply === 'string' ? reply : JSON.stringify(reply));
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (kind) => `${kind}_temp_path ${directory};`,
    );
    const config = `daemon off; master_process off; pid ${directory}/nginx.pid; events {}
      http { ${temporary.join(' ')} log_format brief '$remote_addr $scheme://$host$request_uri';
        server { listen [::]:80; listen [::]:443 ssl; root ${directory}; access_log ${directory}/access.log brief;
          ssl_certificate ${this.certificate}; ssl_certificate_key ${this.certificate}.key;
          location = /update { return 200 OK; } ${locations} } }`;
    this.job = this.lab.isp.start(['nginx', '-e', 'stderr', '-c', this.lab.write('nginx.conf', config)]);
    await until(
      () => `nginx to start:\n${this.job.output}`,
      () => this.lab.isp.run('ss -ltn').includes(':443'),
    );
    return this;
  }

  async stop() {
    await this.job?.stop('SIGKILL');
  }

  /** Each as the client's address, a space and the URL. */
  get requests() {
    return readFileSync(join(this.lab.directory, 'access.log'), 'utf8').split('\n').filter(Boolean);
  }
}

/** `settings` is in radvd's syntax. */
export async function advertise(lab: Lab, settings: string) {
  requireTools('radvd-pref64');
  const config = lab.write('pref64.conf', `interface ce0 { AdvSendAdvert on; MaxRtrAdvInterval 600; ${settings} };\n`);
  const job = lab.isp.start(['radvd-pref64', '--nodaemon', '-m', 'stderr', '-p', `${config}.pid`, '-C', config]);
  await job.prints(/started/);
  return job;
}

/** The line has no delegation: the provider looks for each address of the /64 on the link. */
export function putOnLink(lab: Lab, subnet: string) {
  lab.isp.run(`ip route replace ${subnet} dev ce0`);
}
