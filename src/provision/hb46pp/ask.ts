/** One round of HB46PP, Japan's standard provisioning. Numbers are sections of its specification. */
import { version } from '../../../package.json';
import { faultOf, MapceError, within } from '../../errors';
import type { Access } from '../choice/sources';
import type { Finding } from '../discovery/findings';
import { between, type Net } from '../discovery/net';
import { parseUrl, type Url } from '../discovery/url';
import { readAnswer } from './answer';
import { MECHANISMS } from './reply';

/** A locally administered OUI, as the project has none of its own. */
export const VENDOR_ID = '026d61-mapce';
const [MINUTE, HOUR] = [60, 3600];
/** The specification has no least lifetime. Without one, a server could keep the router asking. */
const TTL = { least: 30, most: 7 * 24 * HOUR };

/** 3.1. Undefined if no record is of this protocol. */
export function readRecord(records: readonly string[]): { url: Url; verify: boolean } | undefined {
  const words = records.map((record) => record.trim().split(/\s+/)).find((each) => each.includes('v=v6mig-1'));
  if (!words) return undefined;
  const value = (key: string): string => words.find((word) => word.startsWith(`${key}=`))?.slice(key.length + 1) ?? '';
  const url = parseUrl(value('url'));
  if (value('t') === 'a' || (value('t') === 'b' && url.isSecure)) return { url, verify: value('t') === 'b' };
  throw new MapceError('t is neither a, nor b with https');
}

/** 3.3. A token goes only to the server that gave it. */
function withParameters(
  url: Url,
  verify: boolean,
  access: Access,
  last: Finding | undefined,
): [Url, isWithheld: boolean] {
  const { hb46pp_user: user, hb46pp_password: pass, hb46pp_server: server } = access;
  const mayTell = !server || (verify && url.host === server);
  const parameters = {
    vendorid: access.hb46pp_vendorid ?? VENDOR_ID,
    product: 'mapce',
    version: version.replace(/\D+/g, '_'),
    capability: [...MECHANISMS, 'hubspoke', 'mesh'].join(),
    token: last?.value && last.origin === `${url.origin} ${verify}` ? readAnswer(last.value).token : undefined,
    ...(user && pass && mayTell && { user, pass }),
  };
  const query = Object.entries(parameters).flatMap(([key, value]) => (value ? `${key}=${value}` : []));
  return [
    { ...url, text: `${url.text}${url.text.includes('?') ? '&' : '?'}${query.join('&')}` },
    Boolean(user) && !mayTell,
  ];
}

/** 3.6 gives the times. Only the word that the line has no server ends the last answer. */
export async function askHb46pp(net: Net, access: Access, last: Finding | undefined): Promise<Finding> {
  let wait: [number, number] = [MINUTE, 10 * MINUTE];
  try {
    if (!(await net.hasDns()))
      return {
        ...last,
        note: 'the line names no DNS server',
        failed: Boolean(last?.value),
        due: between(net, ...wait),
      };
    const { records } = await net.lookup('4over6.info', 'TXT');
    const server = within('the record of 4over6.info is flawed', () => readRecord(records));
    if (!server) return { note: "the line's DNS names no server", due: between(net, HOUR, 3 * HOUR) };
    wait = [10 * MINUTE, 30 * MINUTE];
    const { verify } = server;
    const [url, isWithheld] = withParameters(server.url, verify, access, last);
    const value = await net.fetch({ url, verify, ca: access.hb46pp_ca });
    const { ttl } = within(`the answer of ${url.host} is unusable`, () => readAnswer(value));
    const due =
      ttl === undefined ? between(net, 20 * HOUR, 24 * HOUR) : net.now() + Math.min(TTL.most, Math.max(TTL.least, ttl));
    const note = isWithheld
      ? `user and password were not sent, as the server is not ${access.hb46pp_server} with a checked certificate`
      : '';
    return { value, note, due, origin: `${url.origin} ${verify}` };
  } catch (error) {
    return { ...last, note: faultOf(error), failed: true, due: between(net, ...wait) };
  }
}
