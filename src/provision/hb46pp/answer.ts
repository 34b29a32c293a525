/** All that an HB46PP server's answer says. */
import { MapceError, quote } from '../../errors';
import { parseJson } from '../files/json';
import { type Json, objectsIn } from '../files/objects';
import type { Provisioning } from '../offer';
import { readReply } from './reply';

export interface Answer {
  readonly rules: Provisioning;
  /** Fit to show. */
  readonly provider: string;
  readonly ttl?: number | undefined;
  readonly token?: string | undefined;
}

const AUTHENTICATION = new Map<unknown, string>([
  ['bad', 'the HB46PP server refuses user or password; check both'],
  ['req', 'the HB46PP server offers more with a user and a password; give them, if you have any'],
]);

/** Throws unless it is an answer, and has a sound mechanism or says that there is none. */
export function readAnswer(body: string): Answer {
  const [reply = {}]: Json[] = body.trim().startsWith('{') ? objectsIn([parseJson(body)]) : [];
  if (!Array.isArray(reply.order)) throw new MapceError('it is no JSON with an order of mechanisms');
  const rules = readReply(reply);
  if (rules.offers.length === 0 && rules.faults[0]) throw new MapceError(rules.faults[0]);
  const { ttl, token, auth } = reply;
  const hint = auth === 'bad' || rules.offers.length === 0 ? AUTHENTICATION.get(auth) : undefined;
  // The parsed copy is in lower case.
  const [, name] = /"enabler_name"\s*:\s*"([^"\\]+)"/.exec(body) ?? [];
  return {
    rules: { ...rules, warnings: [...rules.warnings, ...(hint ? [hint] : [])] },
    provider: name ? quote(name) : 'the server',
    ttl: typeof ttl === 'number' && ttl >= 0 ? ttl : undefined,
    token: typeof token === 'string' && /^[\da-f]{64}$/.test(token) ? token : undefined,
  };
}
