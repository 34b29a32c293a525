/** Takes a rule file from the user's computer. It is checked in the browser, so a bad one never reaches the router. */
import { messageOf } from '../../errors';
import { RULES_DIRECTORY } from '../../openwrt/uci/config';
import { digest } from '../../plan/digest';
import { MAX_FILE_BYTES, parseRuleFile } from '../../provision/files/rule-file';
import { h, update } from '../dom';
import { hint, notice } from '../parts';
import { count, t } from '../text';

/** The ACL lets the page write these files and no others. */
export const IMPORTED = `${RULES_DIRECTORY}/imported-`;

export type Store = (path: string, file: Blob) => Promise<void>;

/** The path depends on the content, so the file in use stays as it is until Save & Apply, and for a rollback. */
async function importFile(file: File, store: Store): Promise<number> {
  const bytes = new Uint8Array(await file.slice(0, MAX_FILE_BYTES + 1).arrayBuffer());
  const { offers } = parseRuleFile(bytes, file.name);
  await store(`${IMPORTED}${digest(bytes)}.txt`, new Blob([bytes]));
  return offers.reduce((sum, { rules }) => sum + rules.length, 0);
}

export function importer(store: Store, disabled: boolean): HTMLElement {
  const chooser = h('input', { type: 'file', style: 'display:none' });
  const button = h('button', { type: 'button', class: 'cbi-button cbi-button-action', disabled }, t('Import a file…'));
  const result = h('div', { role: 'status' });
  button.addEventListener('click', () => chooser.click());
  chooser.addEventListener('change', async () => {
    const [file] = chooser.files ?? [];
    if (!file) return;
    button.disabled = true;
    const outcome = await importFile(file, store).then(
      (rules) => notice('pass', t('Imported {name}. Rules: {count}.', { name: file.name, count: count(rules) })),
      (error) => notice('fail', t('The file was not imported.'), hint(messageOf(error))),
    );
    update(result, outcome);
    // Otherwise choosing the same file again, corrected, would be no change.
    chooser.value = '';
    button.disabled = false;
  });
  return h('div', { class: 'mapce-import' }, chooser, button, result);
}
