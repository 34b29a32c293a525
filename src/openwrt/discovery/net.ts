/** DNS and HTTP by the tools of OpenWrt's base image: BusyBox's nslookup, and uclient-fetch. */
import { MapceError } from '../../errors';
import { type Host, uptime } from '../../host/host';
import { listen } from '../../kernel/advertisements';
import type { Place } from '../../provision/discovery/findings';
import {
  isFarAddress,
  MAX_REPLY_BYTES,
  type Net,
  noAddress,
  REQUEST_SECONDS,
  type Records,
  type Request,
} from '../../provision/discovery/net';
import { runDirectory } from '../../state/directory';

const FETCH = '/usr/lib/mapce/fetch.sh';
/** Of fetch.sh, and of a process that wrote more than it may. */
const STATUS = { late: 98, uncovered: 99, missing: 127, large: 128 };
const MOST_HOSTS = 4;

type Servers = Pick<Place, 'wan' | 'dns'>;

/** The second round is for a link whose address is still being checked. */
function lookup(host: Host, { wan, dns }: Servers, name: string, type: 'AAAA' | 'TXT'): Records {
  const servers =
    dns.length > 0 ? dns.slice(0, 3).map((server) => [/^fe80/.test(server) ? `${server}%${wan}` : server]) : [[]];
  for (const [turn, server] of [...servers, ...servers].entries()) {
    if (turn === servers.length) host.sleep(2000);
    const { status, stdout } = host.exec(['nslookup', `-type=${type}`, '-timeout=3', `${name}.`, ...server]);
    if (status !== 0 && !/: NXDOMAIN$/m.test(stdout)) continue;
    const record = type === 'TXT' ? /\ttext = "(.*)"$/gm : /^Name:.*\nAddress: ([\da-f.]*:[\da-f:.]+)$/gm;
    return { records: [...stdout.matchAll(record)].map(([, text = '']) => text) };
  }
  throw new MapceError(`DNS gives no answer for ${name}`);
}

/** The messages hold the URL, so only what is recognised in them is passed on. */
function failureOf(name: string, status: number, messages: string): string {
  const code = /^HTTP error (\d+)/m.exec(messages)?.[1];
  if (code) return `${name} answers with status ${code}`;
  if (status === STATUS.late) return `${name} takes too long to answer`;
  if (status === STATUS.uncovered) return 'the request cannot be kept out of the process list';
  if (status === STATUS.missing) return 'uclient-fetch is not installed';
  if (status > STATUS.large) return `the answer of ${name} is too large`;
  if (/SSL support not/.test(messages)) return 'https needs the packages libustream-mbedtls and ca-bundle';
  return /^(Connection error|SSL verify).*(ertificate|verify)/m.test(messages)
    ? `the certificate of ${name} is not trusted`
    : `${name} cannot be reached`;
}

/** uclient-fetch follows redirects by itself. If it cannot find the next server, that one's address is added. */
function fetchBody(host: Host, servers: Servers, { url, verify, ca }: Request): string {
  const directory = `${runDirectory(host)}/fetch-${host.pid}`;
  const flags = verify ? (ca ? [`--ca-certificate=${ca}`] : []) : ['--no-check-certificate'];
  // By this line the script knows a copy that a killed request has left in place.
  let hosts = '# mapce\n';
  host.exec(['mkdir', '-p', '-m', '700', directory]);
  try {
    for (let [name, count] = [url.host, 1]; ; count++) {
      const address = (name.includes(':') ? [name] : lookup(host, servers, name, 'AAAA').records).find(isFarAddress);
      if (!address) throw noAddress(name);
      hosts += `${address} ${name}\n`;
      // musl takes the addresses of all lines with the name, in their order.
      host.writeFile(`${directory}/hosts`, `${hosts}${host.readText('/etc/hosts') ?? ''}`);
      const { status } = host.exec(
        [FETCH, directory, `${REQUEST_SECONDS}`, `${MAX_REPLY_BYTES / 512}`, ...flags],
        `${url.text}\n`,
      );
      if (status === 0) return host.readText(`${directory}/body`) ?? '';
      const messages = host.readText(`${directory}/messages`) ?? '';
      const next = /^Failed to redirect to .* on ([a-z\d][\w.-]*)$/im.exec(messages)?.[1];
      if (!next || hosts.includes(` ${next}\n`) || count === MOST_HOSTS)
        throw new MapceError(failureOf(next ?? name, status, messages));
      name = next;
    }
  } finally {
    for (const file of ['/hosts', '/body', '/messages', '']) host.remove(directory + file);
  }
}

export function toolNet(host: Host, servers: Servers): Net {
  return {
    hasDns: () => servers.dns.length > 0,
    lookup: (name, type) => lookup(host, servers, name, type),
    fetch: (request) => fetchBody(host, servers, request),
    listen: () =>
      listen(host, servers.wan, (milliseconds) => {
        host.sleep(milliseconds);
        return true;
      }),
    now: () => uptime(host),
    random: Math.random,
  };
}
