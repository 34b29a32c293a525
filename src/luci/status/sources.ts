/** What each source gave, and which one was chosen. */
import type { Report, Source } from '../../provision/choice/sources';
import { type Content, h } from '../dom';
import { card, hint, mark, type Tone } from '../parts';
import type { LineStatus } from '../router';
import { sentence, t } from '../text';

function row(title: string, { state, detail }: Report): HTMLElement {
  const states: Record<Report['state'], [Tone, string]> = {
    used: ['pass', t('In use')],
    none: ['skip', t('Found nothing')],
    asking: ['skip', t('Asking…')],
    failed: ['warn', t('Failed')],
    off: ['skip', t('Turned off')],
    skipped: ['skip', t('Left alone')],
  };
  const [tone, word] = states[state];
  return h(
    'li',
    {},
    mark(tone),
    h(
      'div',
      {},
      h('b', {}, title),
      ` · ${word}`,
      state !== 'off' && hint(detail.startsWith('the ') ? sentence(detail) : detail),
    ),
  );
}

export function sourcesCard({ sources = [], update }: LineStatus): Content {
  const titles: Record<Source, string> = {
    static: t('Your rules'),
    dhcpv6: 'DHCPv6',
    hb46pp: 'HB46PP',
    builtin: t('Built-in rules'),
    nat64: t('NAT64 discovery'),
  };
  const rows = [...sources.map((each) => row(titles[each.source], each)), update && row(t('Update URL'), update)];
  return (
    sources.length > 0 &&
    card(
      'sources',
      t('How the line was found'),
      hint(t('The sources are tried in this order, and the first that fits is used.')),
      h('ul', {}, rows),
    )
  );
}
