/** The settings page: LuCI's form, with each error under its field and a preview beside each section. */
import form, { type Section } from 'luci/form';
import uci from 'luci/uci';
import { OPTIONS } from '../../openwrt/uci/config';
import { type Content, h } from '../dom';
import { configErrors, notice, page } from '../parts';
import { type LineStatus, type Router, standsAlone } from '../router';
import { t } from '../text';
import { addFields, CONFIG } from './fields';
import { Preview, type Values } from './preview';

/** Undefined while any field is marked as wrong. */
function valuesOf(section: Section, id: string): Values | undefined {
  const names = Object.keys(OPTIONS).filter((name) => section.getOption(name).isActive(id));
  if (!names.every((name) => section.getOption(name).isValid(id))) return undefined;
  const entries = names.map((name) => [name, section.getOption(name).formvalue(id)]);
  return Object.fromEntries(entries.filter(([, value]) => value));
}

/** LuCI puts the message in a tooltip, which a phone cannot show and which typing does not update. */
function showErrors(root: HTMLElement): void {
  for (const frame of root.querySelectorAll('.cbi-value-field')) {
    const message = frame.querySelector('.cbi-input-invalid')?.getAttribute('data-tooltip');
    const shown = frame.querySelector('.mapce-error');
    if (shown?.textContent === message) continue;
    shown?.remove();
    if (message) frame.querySelector('[id^=cbid]')?.after(h('p', { class: 'mapce-error', role: 'alert' }, message));
  }
}

function stockSections(lines: readonly LineStatus[]): Content {
  return lines.filter(standsAlone).map(({ interface: name = '' }) =>
    notice(
      'skip',
      t('The interface {name} has its own settings, under Network → Interfaces. Those below do not apply to it.', {
        name,
      }),
    ),
  );
}

export async function settingsPage(router: Router): Promise<HTMLElement> {
  // The settings must stay within reach when mapce does not answer.
  const [{ domains, errors }, uplinks] = await Promise.all([
    router.status().catch(() => ({ domains: [], errors: [] })),
    router.uplinks(),
    uci.load(CONFIG),
  ]);
  const map = new form.Map(CONFIG);
  const section = map.section(form.TypedSection, 'line');
  Object.assign(section, { anonymous: true, addremove: true, addbtntitle: t('Add settings for another interface') });

  const previews = new Map<string, Preview>();
  const refresh = (): void => {
    for (const id of section.cfgsections()) void previews.get(id)?.show(valuesOf(section, id));
    showErrors(root);
  };
  addFields(section, uplinks, refresh);
  section.option(form.DummyValue, 'preview').renderWidget = (id) => {
    const preview = previews.get(id) ?? new Preview(router, domains);
    previews.set(id, preview);
    return preview.element;
  };

  const root = await map.render();
  // LuCI validates on key presses, and so misses what is pasted or comes from an input method.
  root.addEventListener('input', ({ target }) => target?.dispatchEvent(new Event('keyup')));
  for (const event of ['widget-update', 'widget-change']) root.addEventListener(event, () => setTimeout(refresh));
  // Save, Reset, Add and Delete each draw the form anew.
  new MutationObserver(refresh).observe(root, { childList: true });
  refresh();

  return page(
    h('div', { class: 'cbi-map-descr' }, t('Most lines are found automatically, and nothing here needs changing.')),
    map.readonly && notice('skip', t('Your account may look at these settings, but not change them.')),
    configErrors(errors),
    stockSections(domains),
    root,
  );
}
