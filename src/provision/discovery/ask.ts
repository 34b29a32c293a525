/** Asks one question of the line. */
import { faultOf } from '../../errors';
import { formatIPv6, parseIPv6 } from '../../map/address';
import { askHb46pp } from '../hb46pp/ask';
import { contextOf, type Finding, NAME, type Place } from './findings';
import { askNat64 } from './nat64';
import { between, isFarAddress, type Net, noAddress } from './net';
import { parseUrl } from './url';

/** Ten years. */
export const NEVER = 3e8;

/** Of several addresses, the one in use stays. */
async function askName(net: Net, name: string, last: Finding | undefined): Promise<Finding> {
  try {
    const { records, ttl = 600 } = await net.lookup(name, 'AAAA');
    const addresses = records.filter(isFarAddress).map((text) => formatIPv6(parseIPv6(text)));
    const value = addresses.find((address) => address === last?.value) ?? addresses[0];
    if (!value) throw noAddress(name);
    return { value, note: 'from DNS', due: net.now() + Math.min(3600, Math.max(5, ttl)) };
  } catch (error) {
    return { value: last?.value, note: faultOf(error), failed: true, due: net.now() + (last ? 60 : 10) };
  }
}

/** A refusal is tried again late, as providers lock an account after many. */
async function callUpdate(net: Net, { prefix, access }: Place, last: Finding | undefined): Promise<Finding> {
  const url = parseUrl(`${access.update_url}`);
  try {
    await net.fetch({ url, verify: true });
    return { note: `${url.host} was told of ${prefix}`, due: NEVER };
  } catch (error) {
    const note = `the provider was not told of ${prefix}, as ${faultOf(error)}`;
    const seconds = /status 4/.test(note) ? 1800 : last?.failed ? 60 : 10;
    return { note, failed: true, due: between(net, seconds, 1.5 * seconds) };
  }
}

/** A failure is a finding too. */
export async function ask(net: Net, key: string, place: Place, last: Finding | undefined): Promise<Finding> {
  const finding = await (key === 'hb46pp'
    ? askHb46pp(net, place.access, last)
    : key === 'nat64'
      ? askNat64(net, last)
      : key === 'update'
        ? callUpdate(net, place, last)
        : askName(net, key.slice(NAME.length), last));
  return { ...finding, context: contextOf(key, place, finding.failed) };
}
