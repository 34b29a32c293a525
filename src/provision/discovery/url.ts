/** The URLs of providers' servers. One may hold a password, so no message quotes it. */
import { MapceError } from '../../errors';

export interface Url {
  readonly text: string;
  readonly isSecure: boolean;
  /** A name, or an IPv6 address without its brackets. */
  readonly host: string;
  /** Scheme, host and port. */
  readonly origin: string;
}

export function parseUrl(given: string): Url {
  const [, scheme = '', user = '', host = '', port = '', rest = ''] =
    /^(https?:\/\/)([^\s/?#@]+@)?(\[[\da-f:]+\]|[a-z\d][\w.-]*)(:\d{1,5})?([/?][!-"$-~]*)?$/i.exec(given.trim()) ?? [];
  if (!host || given.length > 2048 || Number(port.slice(1)) > 65535) {
    throw new MapceError(
      'this is not an http or https URL; write it like http://update.example/?user=NAME&pass=WORD, with %20 for a space and %23 for #',
    );
  }
  const [start, name] = [scheme.toLowerCase(), host.toLowerCase()];
  return {
    text: `${start}${user}${name}${port}${rest.startsWith('/') ? '' : '/'}${rest}`,
    isSecure: start === 'https://',
    host: name.replace(/[[\]]|\.$/g, ''),
    origin: start + name + port,
  };
}
