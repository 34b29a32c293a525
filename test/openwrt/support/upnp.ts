/** A LAN host's requests to miniupnpd: upnpc, natpmpc, and PCP as RFC 6887 lays it out. */
import { LAN_HOST, type Lab, ROUTER, requireTools, until } from '../../lab/support/lab';
import type { OpenWrt } from './openwrt';

type Protocol = 'tcp' | 'udp';

/**
 * The lab's public addresses are for documentation, which miniupnpd refuses unless it is told. The start scripts of
 * 24.10 and 25.12 have no option for that, so the script gets the line.
 */
export function switchOn(router: OpenWrt) {
  router.run(`sed -i '/config_foreach conf_rule_add/i echo ext_allow_private_ipv4=yes' /etc/init.d/miniupnpd
    uci set upnpd.config.enabled=1; uci commit`);
}

export const generatedFile = (router: OpenWrt) => router.attempt('cat /var/etc/miniupnpd.conf').stdout;

/** Waits until miniupnpd runs with a file that matches, and every pass that its start brings is over. */
export async function runsWith(router: OpenWrt, pattern: RegExp) {
  let [pid, since] = ['', 0];
  const isSteady = () => {
    const now = router.attempt('netstat -ln | grep -q :5351 && pidof miniupnpd').stdout;
    const isBusy = /mapce openwrt|rc\.common/.test(router.run('ps w'));
    if (!now || now !== pid || isBusy || !pattern.test(generatedFile(router))) [pid, since] = [now, Date.now()];
    // procd holds a trigger back for a second.
    return Date.now() - since > 1500;
  };
  await until(() => `miniupnpd with ${pattern}:\n${generatedFile(router)}${router.run('logread')}`, isSteady, 90);
}

export class Clients {
  constructor(private readonly lab: Lab) {
    requireTools('upnpc natpmpc');
  }

  /** Finds the router by SSDP. */
  discover() {
    return this.lab.lan.attempt(['upnpc', '-i', '-m', 'eth0', '-s']).stdout;
  }

  upnpc(...words: (string | number)[]) {
    const { stdout } = this.lab.lan.attempt([
      'upnpc',
      '-u',
      `http://${ROUTER}:5000/rootDesc.xml`,
      ...words.map(String),
    ]);
    return stdout;
  }

  /** UPnP's AddPortMapping, or with `-n` AddAnyPortMapping. Undefined if it is refused. */
  map(protocol: Protocol, hostPort: number, port: number, action: '-a' | '-n' = '-a', description = 'console') {
    const output = this.upnpc('-e', description, action, LAN_HOST, hostPort, port, protocol);
    return Number(/^external \S*:(\d+) \w+ is redirected/m.exec(output)?.[1]) || undefined;
  }

  natPmp(protocol: Protocol, hostPort: number, port = 0, seconds = 600) {
    const { stdout } = this.lab.lan.attempt(['natpmpc', '-a', ...[port, hostPort, protocol, seconds].map(String)]);
    return Number(/Mapped public port (\d+)/.exec(stdout)?.[1]) || undefined;
  }

  /** A MAP request. With `exactly` it carries PREFER_FAILURE. */
  pcp(protocol: Protocol, hostPort: number, port = 0, { exactly = false, from = LAN_HOST } = {}) {
    const request = Buffer.alloc(exactly ? 64 : 60);
    request.set([2, 1]);
    request.writeUInt32BE(600, 4);
    request.set([255, 255, ...from.split('.').map(Number)], 18);
    request.write('twelve bytes', 24);
    request[36] = protocol === 'tcp' ? 6 : 17;
    request.writeUInt16BE(hostPort, 40);
    request.writeUInt16BE(port, 42);
    request.set([255, 255], 54);
    if (exactly) request[60] = 2;
    const file = this.lab.write('pcp-request', request);
    const script = `(cat ${file}; until [ -s ${file}.answer ]; do sleep 0.05; done) |
      timeout 30 socat -t0 - UDP:${ROUTER}:5351,bind=${from} >${file}.answer || true; od -An -tx1 ${file}.answer`;
    this.lab.write('pcp-request.answer', '');
    const answer = Buffer.from(this.lab.lan.run(script).replace(/\s/g, ''), 'hex');
    return { result: answer[3], port: answer.readUInt16BE(42), address: answer.subarray(56, 60).join('.') };
  }
}
