/** The status page: what it knows, how it learns more, and its buttons. */
import { messageOf } from '../../errors';
import { h, update } from '../dom';
import { page } from '../parts';
import type { Router, StatusReply } from '../router';
import { copy } from './copy';
import { fieldsOf, fillPort } from './forward-form';
import { layout, type Shown } from './layout';
import { ratesBetween } from './traffic';

/** The checks cost a router more than the counters do, so they run less often. */
const CHECK_INTERVAL_MS = 60_000;

/** A change in any of this makes the last checks worthless. */
function situationOf({ domains, errors }: StatusReply): string {
  return JSON.stringify([
    errors,
    domains.map((line) => [line.name, line.state, line.problem?.code, line.ipv6, line.warnings, line.egress]),
  ]);
}

export class StatusPage {
  private readonly body = h('div', {});
  readonly element = page(this.body);
  private shown: Shown;
  private readAt = 0;
  private checked = { at: 0, situation: '' };

  constructor(
    private readonly router: Router,
    writable: boolean,
  ) {
    this.shown = { writable, ports: [], rates: new Map(), names: {} };
    this.body.addEventListener('click', (event) => this.clicked(event));
    this.body.addEventListener('submit', (event) => void this.addForward(event));
    this.router.mayAddForward().then(
      (mayForward) => this.show({ mayForward }),
      () => {},
    );
  }

  async refresh(): Promise<void> {
    try {
      // The line's state is worth showing even without the use of its ports.
      const [status, ports] = await Promise.all([this.router.status(), this.router.ports().catch(() => [])]);
      const now = performance.now();
      const rates = ratesBetween(this.shown.status?.domains ?? [], status.domains, (now - this.readAt) / 1000);
      const stale = situationOf(status) !== this.checked.situation;
      this.readAt = now;
      this.show({ status, ports, rates, failure: undefined, ...(stale && { checks: undefined }) });
      if (stale || now - this.checked.at > CHECK_INTERVAL_MS) void this.check(status);
    } catch (error) {
      this.show({ failure: messageOf(error) });
    }
  }

  private async check(status: StatusReply): Promise<void> {
    const run = { at: performance.now(), situation: situationOf(status) };
    this.checked = run;
    this.show({ checking: true });
    const result = await this.router.checks().then(
      (checks) => ({ checks, checksFailure: undefined }),
      (error) => ({ checks: undefined, checksFailure: messageOf(error) }),
    );
    if (this.checked === run) this.show({ ...result, checking: false });
    this.show({ names: await this.router.hostNames().catch(() => this.shown.names) });
  }

  private async repair(): Promise<void> {
    this.show({ repairing: true });
    await this.router.reload().then(
      () => this.refresh(),
      (error) => this.show({ failure: messageOf(error) }),
    );
    this.show({ repairing: false });
  }

  private async addForward(event: SubmitEvent): Promise<void> {
    event.preventDefault();
    const form = event.target as HTMLFormElement;
    const fields = fieldsOf(form);
    this.show({ addition: { state: 'busy' } });
    try {
      const { port } = await this.router.addForward(fields);
      await this.refresh();
      // The fields fall back on what the page offers, which is now the next free port.
      this.show({ addition: { state: 'done', port }, copied: undefined });
      form.reset();
    } catch (error) {
      this.show({ addition: { state: 'failed', cause: messageOf(error) } });
    }
  }

  private clicked(event: Event): void {
    const control = (event.target as Element).closest<HTMLElement>('[data-action]');
    if (!control) return;
    event.preventDefault();
    const { action, value } = control.dataset;
    if (action === 'copy' && copy(control)) this.show({ copied: value });
    if (action === 'copy' && value) fillPort(this.body, value);
    if (action === 'select') this.show({ selected: value, addition: undefined });
    if (action === 'check' && this.shown.status) void this.check(this.shown.status);
    if (action === 'repair') void this.repair();
  }

  private show(news: Partial<Shown>): void {
    this.shown = { ...this.shown, ...news };
    update(this.body, layout(this.shown));
  }
}
