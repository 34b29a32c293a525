/** Adds a port forward in one step. What the user types lives in the fields, which a refresh leaves alone. */
import { type Content, h } from '../dom';
import { hint, notice } from '../parts';
import type { HostNames } from '../router';
import { sentence, t } from '../text';

export type Addition =
  | { readonly state: 'busy' }
  | { readonly state: 'done'; readonly port: number }
  | { readonly state: 'failed'; readonly cause: string };

const HOST_LIST = 'mapce-known-hosts';

/** As `add_forward` takes them. */
export function fieldsOf(form: HTMLFormElement): Record<string, string> {
  const fields = form.querySelectorAll<HTMLInputElement | HTMLSelectElement>('[name]');
  return Object.fromEntries([...fields].map(({ name, value }) => [name, value]));
}

export function fillPort(root: Element, port: string): void {
  const field = root.querySelector<HTMLInputElement>('.mapce-add [name=port]');
  if (field) field.value = port;
}

function result(addition: Addition | undefined): Content {
  if (addition?.state === 'done') return notice('pass', t('Port {port} is forwarded now.', { port: addition.port }));
  if (addition?.state !== 'failed') return undefined;
  return notice('fail', h('strong', {}, t('The forward was not added.')), hint(sentence(addition.cause)));
}

/** `port` is a free one of the line's set. */
export function forwardForm(line: string, port: string | undefined, names: HostNames, addition?: Addition): Content {
  const labelled = (label: string, control: Content): HTMLElement => h('label', {}, h('span', {}, label), control);
  const input = (name: string, more: Readonly<Record<string, string | boolean | undefined>>): HTMLElement =>
    h('input', { type: 'text', class: 'cbi-input-text', name, autocomplete: 'off', ...more });
  const option = ([value, label]: readonly [string, string | undefined]): HTMLElement => h('option', { value }, label);
  const protocols = Object.entries({ 'tcp udp': 'TCP + UDP', tcp: 'TCP', udp: 'UDP' }).map(option);
  const isBusy = addition?.state === 'busy';
  return h(
    'form',
    { class: 'mapce-add' },
    labelled(t('Public port'), input('port', { value: port, inputmode: 'numeric', required: true })),
    labelled(t('To the device'), input('host', { list: HOST_LIST, placeholder: t('IPv4 address'), required: true })),
    labelled(t('Its port'), input('host_port', { inputmode: 'numeric', placeholder: t('The same') })),
    labelled(t('Protocol'), h('select', { class: 'cbi-input-select', name: 'protocol' }, protocols)),
    labelled(t('Name'), input('name', { placeholder: t('Optional') })),
    h('button', { class: 'cbi-button cbi-button-add', disabled: isBusy }, isBusy ? t('Adding…') : t('Add forward')),
    h('div', { role: 'status' }, result(addition)),
    h('input', { type: 'hidden', name: 'line', value: line }),
    h('datalist', { id: HOST_LIST }, Object.entries(names).map(option)),
  );
}
