/** Imported rule files on the router. */
import uci from 'luci/uci';
import { RULES_DIRECTORY } from '../../openwrt/uci/config';
import { ubus } from '../ubus';
import { IMPORTED } from './importer';

/** Through cgi-io, as a large table does not fit a ubus message. */
export async function upload(path: string, file: Blob): Promise<void> {
  const body = new FormData();
  body.append('sessionid', L.env.sessionid);
  body.append('filename', path);
  body.append('filedata', file);
  const response = await fetch(`${L.env.cgi_base}/cgi-upload`, { method: 'POST', body });
  if (!response.ok) throw new Error(`${response.status} ${response.statusText}`);
  const { failure, message } = await response.json();
  if (failure) throw new Error(message);
}

/** Flash is small. While changes are pending, the page cannot see which file the router uses, and keeps them all. */
export async function removeImportsExcept(needed: readonly unknown[]): Promise<void> {
  if ((await uci.changes()).mapce?.length) return;
  const { entries } = (await ubus('file', 'list', { path: RULES_DIRECTORY })) as { entries: { name: string }[] };
  const unused = entries
    .map(({ name }) => `${RULES_DIRECTORY}/${name}`)
    .filter((path) => path.startsWith(IMPORTED) && !needed.includes(path));
  await Promise.all(unused.map((path) => ubus('file', 'remove', { path })));
}
