/** Reads what lets the router in at its provider's servers. No message repeats a secret. */
import { MapceError, quote } from '../../errors';
import { parseUrl } from '../discovery/url';
import { parseHostName } from '../offer';
import type { Access } from './sources';

/** HB46PP 3.3. */
function parseWord(text: string): string {
  if (/^[\w-]{1,32}$/.test(text.trim())) return text.trim();
  throw new MapceError(
    'HB46PP takes up to 32 letters, digits, "_" and "-" here; copy it again from your provider\'s letter',
  );
}

function parseVendorId(text: string): string {
  if (/^[\da-f]{6}(-\w{1,24})?$/i.test(text.trim())) return text.trim();
  throw new MapceError(`${quote(text)} is not a vendorid; write six hex digits, and perhaps "-" and a name`);
}

export const ACCESS_OPTIONS: { readonly [Name in keyof Access]-?: (text: string) => string } = {
  update_url: (text) => parseUrl(text).text,
  hb46pp_user: parseWord,
  hb46pp_password: parseWord,
  hb46pp_server: (text) => parseHostName(text.trim()),
  hb46pp_vendorid: parseVendorId,
  hb46pp_ca: (text) => text.trim(),
};

export function accessConflict({ hb46pp_user: user, hb46pp_password: password }: Access): string | undefined {
  return !user === !password ? undefined : 'the user and the password of HB46PP go together; give both, or neither';
}
