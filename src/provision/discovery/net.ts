/** What needs a socket. Node has its own; on OpenWrt the base image's tools do it. */
import { MapceError } from '../../errors';
import type { Advertisement } from './advertisement';
import type { Url } from './url';

/** A reply of 256 rules takes a tenth of this. */
export const MAX_REPLY_BYTES = 256 * 1024;
export const REQUEST_SECONDS = 20;
export const MAX_REDIRECTS = 10;

export interface Records {
  /** Empty if the name, or this type of record, does not exist. */
  readonly records: readonly string[];
  readonly ttl?: number | undefined;
}

export interface Request {
  readonly url: Url;
  readonly verify: boolean;
  /** The path of a certificate to trust, in place of the system's. */
  readonly ca?: string | undefined;
}

type Eventually<T> = T | Promise<T>;

/** A failure is a MapceError, whose message never holds a URL's path or query. */
export interface Net {
  /** Whether the line has named a DNS server. If not, `lookup` asks the system's. */
  hasDns(): Eventually<boolean>;
  lookup(name: string, type: 'AAAA' | 'TXT'): Eventually<Records>;
  /** A GET over IPv6, which follows redirects. Returns the body. */
  fetch(request: Request): Eventually<string>;
  /** Asks the link's routers to advertise. */
  listen(): Promise<Advertisement | undefined>;
  now(): number;
  /** Uniform in [0, 1). */
  random(): number;
}

export const between = (net: Net, low: number, high: number): number => net.now() + low + net.random() * (high - low);

/** Global or unique local, so that no answer can point a request or a tunnel at the router itself. */
export const isFarAddress = (address: string): boolean => /^([23][\da-f]|f[cd])[\da-f]{2}:[\da-f:.]+$/i.test(address);

export function noAddress(name: string): MapceError {
  return new MapceError(`${name} has no IPv6 address`);
}
