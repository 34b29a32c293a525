/** The one line that says whether IPv4 works, and what to do if not. */
import type { Check } from '../../doctor/check';
import { isSearching } from '../../provision/choice/sources';
import type { Problem } from '../../state/line';
import type { Egress } from '../../status/egress';
import { type Content, h } from '../dom';
import { hint, mark, type Tone } from '../parts';
import { hasDomain, type LineStatus, standsAlone } from '../router';
import { count, ipv4Of, sentence, t } from '../text';

interface Verdict {
  readonly tone: Tone;
  readonly headline: string;
  readonly advice: string;
  /** In the router's own words, which are English. */
  readonly causes?: readonly string[];
  readonly remedy?: 'settings' | 'interfaces' | 'repair';
}

interface Controls {
  readonly writable: boolean;
  readonly repairing?: boolean;
}

function withoutIPv4(code: Problem['code']): Omit<Verdict, 'tone'> {
  switch (code) {
    case 'no-lease':
      return {
        headline: t('No IPv4: waiting for IPv6'),
        advice: t('The provider has not given this router an IPv6 prefix yet. Check the cable and the modem.'),
        remedy: 'interfaces',
      };
    case 'no-options':
      return {
        headline: t('No IPv4: the provider sends no rule'),
        advice: t('IPv6 is up, but without a rule for IPv4. If your provider publishes its rules, import them.'),
        remedy: 'settings',
      };
    case 'no-matching-rule':
      return {
        headline: t('No IPv4: no rule fits this line'),
        advice: t('None of the rules covers your IPv6 prefix. They may be out of date, or for another provider.'),
        remedy: 'settings',
      };
    case 'bad-rule':
      return {
        headline: t('No IPv4: the rule cannot work'),
        advice: t('Correct the rule, or show this message to your provider if the rule is theirs.'),
        remedy: 'settings',
      };
    case 'no-relay':
      return {
        headline: t("No IPv4: the provider's relay is not found"),
        advice: t("Its name has no address in the line's DNS. The router keeps asking."),
        remedy: 'settings',
      };
    case 'not-needed':
      return {
        headline: t('IPv4 over IPv6 is not needed'),
        advice: t('This line gets IPv4 in another way, so it is left alone.'),
      };
    case 'not-applied':
      return {
        headline: t('No IPv4: the router could not be set up'),
        advice: t('Remove the cause, then apply the settings again.'),
        remedy: 'repair',
      };
  }
}

function summary(line: LineStatus): string {
  if (!hasDomain(line)) return '';
  if (line.carrier_nat) return t("The public address is on your provider's NAT, so port forwards cannot work.");
  const values = { address: ipv4Of(line), ports: count(line.port_count) };
  return line.psid_length > 0
    ? t('You share the address {address} with other customers, and {ports} of its ports are yours.', values)
    : t('{address} is yours alone, with all of its ports.', values);
}

function withProblem({ state, sources }: LineStatus, { code, message }: Problem): Verdict {
  const causes = [message];
  if (state === 'down' && code === 'no-options' && isSearching(sources))
    return { tone: 'skip', headline: t('Finding out what this line offers'), advice: t('This takes a few seconds.') };
  if (state === 'down') return { tone: code === 'not-needed' ? 'skip' : 'fail', ...withoutIPv4(code), causes };
  if (state === 'degraded') {
    const advice = t('Something has changed the set-up of the router. Applying the settings again repairs it.');
    return { tone: 'fail', headline: t('IPv4 may not work'), advice, causes, remedy: 'repair' };
  }
  const advice = t('The newest rule or settings cannot be used, so the earlier ones stay in place.');
  return { tone: 'warn', headline: t('IPv4 is up with earlier settings'), advice, causes, remedy: 'settings' };
}

/** The owner may have meant it, as with a VPN, so only a way that leads nowhere or past the line's own uplink warns. */
function elsewhere({ by, device = '' }: Egress, causes: readonly string[]): Verdict {
  if (by === 'none') {
    const advice = t('This line is ready, but the router has no default route for IPv4.');
    return { tone: 'warn', headline: t('IPv4 has no route'), advice, causes, remedy: 'settings' };
  }
  const headline = t('IPv4 leaves by {device}, not by this line', { device });
  if (by === 'uplink') {
    const advice = t('Your route metrics prefer the IPv4 of the same connection, which often carries nothing.');
    return { tone: 'warn', headline, advice, causes, remedy: 'interfaces' };
  }
  const advice = t('This line is ready, but the routes prefer a VPN or another connection.');
  return { tone: causes.length > 0 ? 'warn' : 'skip', headline, advice, causes };
}

/** A line can look healthy and carry nothing, so the checks have a say. */
function judge(line: LineStatus, checks: readonly Check[] = []): Verdict {
  // A flawed configuration does not harm the line, and has a notice of its own.
  const first = (wanted: Tone): Check | undefined =>
    checks.find(({ id, status }) => status === wanted && id !== 'config');
  const [failed, warned] = [first('fail'), first('warn')];
  if (failed && line.state === 'up') {
    const advice = t('The router has its address, but a check has found a fault.');
    return { tone: 'fail', headline: t('IPv4 may not work'), advice, causes: [failed.message] };
  }
  if (line.problem) return withProblem(line, line.problem);
  const causes = warned && line.warnings.length === 0 ? [warned.message] : line.warnings;
  if (line.egress && line.egress.by !== 'line') return elsewhere(line.egress, line.warnings);
  if (causes.length > 0)
    return { tone: 'warn', headline: t('IPv4 is up, with a warning'), advice: summary(line), causes };
  return { tone: 'pass', headline: t('IPv4 is up'), advice: summary(line) };
}

function remedyButton(remedy: Verdict['remedy'], { writable, repairing }: Controls): Content {
  const link = (path: string, label: string): HTMLElement =>
    h('a', { class: 'btn cbi-button', href: L.url(path) }, label);
  if (remedy === 'settings') return link('admin/network/mapce/settings', t('Open settings'));
  if (remedy === 'interfaces') return link('admin/network/network', t('Open interfaces'));
  const attributes = { class: 'cbi-button cbi-button-action', 'data-action': 'repair', disabled: repairing };
  return remedy === 'repair' && writable && h('button', attributes, t('Apply again'));
}

function banner({ tone, headline, advice, causes = [], remedy }: Verdict, controls: Controls, title = ''): HTMLElement {
  return h(
    'div',
    { class: `mapce-verdict mapce-${tone}` },
    mark(tone),
    h(
      'div',
      {},
      h('strong', {}, headline),
      title && h('span', { class: 'ifacebadge' }, title),
      h('p', {}, advice),
      causes.map((cause) => hint(sentence(cause))),
    ),
    remedyButton(remedy, controls),
  );
}

/** `title` tells the line from others. */
export function lineVerdict(
  line: LineStatus,
  checks: readonly Check[] | undefined,
  title: string,
  controls: Controls,
): HTMLElement {
  const verdict = judge(line, checks);
  const isSection = verdict.remedy === 'settings' && standsAlone(line);
  return banner(isSection ? { ...verdict, remedy: 'interfaces' } : verdict, controls, title);
}

export function noLine(): HTMLElement {
  const advice = t('It is switched off in the settings, or this router has no DHCPv6 interface.');
  return banner(
    { tone: 'skip', headline: t('IPv4 over IPv6 is not in use'), advice, remedy: 'settings' },
    { writable: false },
  );
}

export function unreachable(cause: string): HTMLElement {
  const [headline, advice] = [t('The status cannot be read'), t('This page keeps trying.')];
  return banner({ tone: 'warn', headline, advice, causes: [cause] }, { writable: false });
}
