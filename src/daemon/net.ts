/** DNS and HTTP with Node's own sockets. Its modules load on use, so that QuickJS can evaluate the same bundle. */
import type * as Dns from 'node:dns/promises';
import type * as Http from 'node:http';
import type * as Https from 'node:https';
import { MapceError } from '../errors';
import type { Host } from '../host/host';
import {
  isFarAddress,
  MAX_REDIRECTS,
  MAX_REPLY_BYTES,
  noAddress,
  REQUEST_SECONDS,
  type Records,
  type Request,
} from '../provision/discovery/net';

/** How to reach the line's servers. Without `dns` the system's are asked. */
export interface Way {
  readonly dns: readonly string[];
  readonly source?: string | undefined;
  readonly signal?: AbortSignal;
}

const codeOf = (error: unknown): string => `${(error as NodeJS.ErrnoException).code}`;

export async function lookup({ dns, source, signal }: Way, name: string, type: 'AAAA' | 'TXT'): Promise<Records> {
  const { Resolver }: typeof Dns = require('node:dns/promises');
  const resolver = new Resolver({ timeout: 1500, tries: 2 });
  const cancel = (): void => resolver.cancel();
  signal?.addEventListener('abort', cancel);
  try {
    if (dns.length > 0) resolver.setServers(dns.slice(0, 3));
    if (dns.length > 0 && source) resolver.setLocalAddress('0.0.0.0', source);
    if (type === 'TXT') return { records: (await resolver.resolveTxt(name)).map((parts) => parts.join('')) };
    const all = await resolver.resolve6(name, { ttl: true });
    return { records: all.map(({ address }) => address), ttl: all[0]?.ttl };
  } catch (error) {
    if (['ENODATA', 'ENOTFOUND'].includes(codeOf(error))) return { records: [] };
    throw new MapceError(`DNS gives no answer for ${name} (${codeOf(error)})`);
  } finally {
    signal?.removeEventListener('abort', cancel);
  }
}

async function get(way: Way, url: URL, options: Https.RequestOptions): Promise<{ body: string } | { next: URL }> {
  const name = url.hostname.replace(/[[\]]/g, '');
  const address = (name.includes(':') ? [name] : (await lookup(way, name, 'AAAA')).records).find(isFarAddress);
  if (!address) throw noAddress(name);
  const client: typeof Https = url.protocol === 'https:' ? require('node:https') : require('node:http');
  const pinned: Https.RequestOptions['lookup'] = (_name, _options, done) => done(null, address, 6);
  try {
    const response = await new Promise<Http.IncomingMessage>((resolve, reject) => {
      const settings = { ...options, family: 6, lookup: pinned, localAddress: way.source, agent: false };
      client.get(url, settings, resolve).on('error', reject);
    });
    const { statusCode: status, headers } = response;
    if (status !== 200 && status !== 204) {
      response.destroy();
      if (/^30[12378]$/.test(`${status}`) && headers.location) return { next: new URL(headers.location, url) };
      throw new MapceError(`${name} answers with status ${status}`);
    }
    let body = Buffer.alloc(0);
    for await (const chunk of response) {
      body = Buffer.concat([body, chunk]);
      if (body.length > MAX_REPLY_BYTES) throw new MapceError(`the answer of ${name} is too large`);
    }
    return { body: `${body}` };
  } catch (error) {
    if (error instanceof MapceError) throw error;
    if (options.signal?.aborted) throw new MapceError(`${name} takes too long to answer`);
    const isCertificate = /CERT|SIGNATURE|ISSUER/.test(codeOf(error));
    throw new MapceError(
      `${isCertificate ? `the certificate of ${name} is not trusted` : `${name} cannot be reached`} (${codeOf(error)})`,
    );
  }
}

/** A redirect may not lead from a checked server to one without TLS, nor hand the password to another. */
export async function fetchBody(host: Host, way: Way, { url: { text }, verify, ca }: Request): Promise<string> {
  const trusted = ca && host.readText(ca);
  if (ca && !trusted) throw new MapceError(`the certificate ${ca} does not exist`);
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  const timer = setTimeout(abort, REQUEST_SECONDS * 1000);
  way.signal?.addEventListener('abort', abort);
  try {
    if (!URL.canParse(text)) throw new MapceError("the server's name or address is malformed");
    let url = new URL(text);
    for (let left = MAX_REDIRECTS; left >= 0; left--) {
      const result = await get(way, url, { rejectUnauthorized: verify, ca: trusted, signal: controller.signal });
      if ('body' in result) return result.body;
      const { next } = result;
      if (next.protocol !== 'https:' && (next.protocol !== 'http:' || (verify && url.protocol === 'https:')))
        throw new MapceError(`${url.hostname} redirects to a server without TLS`);
      const isElsewhere = verify && url.protocol === 'https:' && next.hostname !== url.hostname;
      if (isElsewhere && next.searchParams.has('pass'))
        for (const key of ['user', 'pass']) next.searchParams.delete(key);
      url = next;
    }
    throw new MapceError(`${url.hostname} redirects without end`);
  } finally {
    clearTimeout(timer);
    way.signal?.removeEventListener('abort', abort);
  }
}
