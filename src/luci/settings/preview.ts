/** What a section would give, beside what the line has now. */
import { MapceError, messageOf } from '../../errors';
import { type DomainSummary, relayText } from '../../map/summary';
import { checkLine, type LineConfig } from '../../openwrt/uci/config';
import { planPool } from '../../plan/pool';
import { type Content, h, update } from '../dom';
import { card, type Fact, facts, hint, notice } from '../parts';
import { hasDomain, type LineStatus, type Router } from '../router';
import { addressLabel, count, ipv4Of, MECHANISMS, portRange, sentence, t } from '../text';

/** A section's options as the form holds them. */
export type Values = Readonly<Record<string, string>>;

/** Each preview starts a process on the router, so it waits for a pause in the typing. */
const PAUSE_MS = 300;

export function checkValues(values: Values): ReturnType<typeof checkLine> {
  return checkLine(Object.fromEntries(Object.entries(values).map(([name, text]) => [name, [text]])));
}

function portsOf({ psid_length, port_count, port_ranges }: DomainSummary): string {
  if (psid_length === 0) return t('All');
  const first = port_ranges.slice(0, 2).map(portRange).join(', ');
  return `${count(port_count)} (${first}${port_ranges.length > 2 ? ', …' : ''})`;
}

function describe(domain: DomainSummary): [label: string, value: string][] {
  return [
    [t('Mechanism'), MECHANISMS[domain.mode]],
    [t('Public IPv4 address'), domain.carrier_nat ? t("The provider's") : ipv4Of(domain)],
    domain.carrier_nat ? [t('Port forwards'), t('Not possible')] : [t('Ports'), portsOf(domain)],
    [addressLabel(domain), domain.ipv6],
    [t("Provider's relay"), relayText(domain)],
  ];
}

function comparison(next: DomainSummary, current: DomainSummary | undefined): Content {
  const before = new Map(current && describe(current));
  const rows = describe(next).map(([label, value]): Fact => {
    const old = before.get(label) ?? value;
    return [label, old === value ? value : [h('del', {}, old), h('ins', {}, value)]];
  });
  const changes = describe(next).some(([label, value]) => before.get(label) !== value);
  if (!current) return [notice('pass', t('These settings give an IPv4 address.')), facts(rows)];
  return [
    changes
      ? notice('warn', t('The line will change as marked. Open connections may break.'))
      : notice('pass', t('The address and the ports stay as they are.')),
    facts(rows),
  ];
}

function refusal(cause: string): HTMLElement {
  return notice('fail', h('strong', {}, t('These settings give no IPv4.')), hint(sentence(cause)));
}

/** Throws if nothing is left for NAT. */
function reserveWarnings(
  { psid, psid_length, psid_offset }: DomainSummary,
  { reserve }: LineConfig,
): readonly string[] {
  return psid_length > 0 ? planPool({ psid, psidLength: psid_length, offset: psid_offset }, reserve).warnings : [];
}

async function outcome(router: Router, values: Values | undefined, lines: readonly LineStatus[]): Promise<Content> {
  if (!values) return notice('skip', t('Correct the marked settings to see the result.'));
  const { config } = checkValues(values);
  if (!config.enabled) return notice('warn', t('IPv4 over IPv6 will be off for this interface.'));
  const next = await router.calc(values);
  if (next.psid_length > 0 && !config.nat) return refusal(t('A shared address needs NAT.'));
  const warnings = [...next.warnings, ...reserveWarnings(next, config)];
  const current = lines.filter(hasDomain).find(({ uplink }) => uplink === next.uplink);
  return [comparison(next, current), warnings.map((warning) => notice('warn', sentence(warning)))];
}

export class Preview {
  private readonly body = h('div', { role: 'status' }, hint(t('Checking…')));
  readonly element = card('preview', t('After Save & Apply'), this.body);
  private wanted = '';

  constructor(
    private readonly router: Router,
    private readonly lines: readonly LineStatus[],
  ) {}

  /** Of several calls in flight, only the last one's result shows. Without values the form has errors. */
  async show(values: Values | undefined): Promise<void> {
    const key = JSON.stringify([values]);
    if (key === this.wanted) return;
    this.wanted = key;
    this.body.setAttribute('aria-busy', 'true');
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    if (key !== this.wanted) return;
    const content = await outcome(this.router, values, this.lines).catch((error) =>
      error instanceof MapceError
        ? refusal(error.message)
        : notice('skip', t('The router did not give a preview.'), hint(sentence(messageOf(error)))),
    );
    if (key !== this.wanted) return;
    update(this.body, content);
    this.body.removeAttribute('aria-busy');
  }
}
