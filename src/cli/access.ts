/** The flags for the provider's servers, shared by `up` and `run`. */
import { within } from '../errors';
import type { Host } from '../host/host';
import { formatIPv6, parseIPv6 } from '../map/address';
import { ACCESS_OPTIONS, accessConflict } from '../provision/choice/access';
import type { Access } from '../provision/choice/sources';
import { tidy } from '../provision/values';
import { type Arguments, type Flags, UsageError } from './command';

export const SERVER_FLAGS: Flags = {
  dns: { value: 'ADDRESS', repeatable: true, help: "the IPv6 DNS server to ask for the provider's names" },
  'update-url': { value: 'URL', help: 'call this whenever the prefix changes; better set MAPCE_UPDATE_URL' },
};

export const HB46PP_FLAGS: Flags = {
  'hb46pp-user': { value: 'NAME', help: 'the user for HB46PP' },
  'hb46pp-password': { value: 'WORD', help: 'its password; better set MAPCE_HB46PP_PASSWORD' },
  'hb46pp-server': { value: 'NAME', help: 'send both only to this server, and only if its certificate is checked' },
  'hb46pp-ca': { value: 'FILE', help: 'the certificate of an HB46PP server that signs its own' },
  'hb46pp-vendorid': { value: 'ID', help: 'what the router calls itself in HB46PP' },
};

/** Each flag has a variable of the environment too, which no process list shows. */
export function accessFromArguments(host: Host, args: Arguments): { access: Access; dns: string[] } {
  const entries = Object.entries(ACCESS_OPTIONS).flatMap(([name, parse]) => {
    const flag = name.replace('_', '-');
    const text = args.get(flag) ?? host.env(`MAPCE_${name.toUpperCase()}`);
    return text ? [[name, within(`--${flag}`, () => parse(text))]] : [];
  });
  // A title takes the place of the arguments in the process list.
  if (host.runtime === 'node' && (args.has('update-url') || args.has('hb46pp-password')))
    process.title = `mapce ${host.args[0]} --wan ${args.get('wan')}`;
  const access: Access = Object.fromEntries(entries);
  const conflict = accessConflict(access);
  if (conflict) throw new UsageError(conflict);
  return { access, dns: args.all('dns').map((text) => formatIPv6(within('--dns', () => parseIPv6(tidy(text))))) };
}
