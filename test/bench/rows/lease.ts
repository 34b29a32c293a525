/** The control plane under QuickJS: a first lease, a renewal that changes nothing, and the memory that they take. */
import assert from 'node:assert/strict';
import { type Lab, type Mode, subscriber } from '../../lab/support/lab';
import { type Figure, label, type Result } from '../figure';
import { firstPacket, timesIn } from '../first-packet';
import { manyRules } from '../mesh';
import { measuredMapce, peakIn } from '../peak';
import { MODES } from '../routers';
import { bestOf, UNDISTURBED } from '../stream';

const ROUNDS = 5;

class Trial {
  /** In bytes, over all runs. */
  peak = 0;
  private readonly command: string;

  constructor(
    private readonly lab: Lab,
    readonly mode: Mode,
    readonly rules: number,
  ) {
    const { prefix, rule } = subscriber(mode);
    const file = lab.write(`${mode}-${rules}`, [rule, ...manyRules(mode, rules - 1)].join('\n'));
    this.command = `${measuredMapce(lab)} up --wan wan0 --prefix ${prefix} --rules ${file}`;
  }

  /** The times just before and after the process, in milliseconds. */
  private up(expected: RegExp) {
    const script = `echo $EPOCHREALTIME; ${this.command}; echo $EPOCHREALTIME`;
    const output = this.lab.ce.run([...UNDISTURBED, 'env', 'LC_ALL=C', 'bash', '-ec', script]);
    assert.match(output, expected);
    this.peak = Math.max(this.peak, peakIn(output));
    return timesIn(output);
  }

  firstPacket() {
    this.lab.ce.mapce('down');
    return firstPacket(this.lab, subscriber(this.mode), () => this.up(/is up/)[0]);
  }

  renewal() {
    const [start, end] = this.up(/is unchanged/);
    return end - start;
  }
}

export async function lease(open: () => Lab): Promise<Result> {
  const lab = open();
  const trials = [1, 1000].flatMap((rules) => MODES.map((mode) => new Trial(lab, mode, rules)));
  const renewals = new Map(trials.map((trial) => [trial, [] as number[]]));
  const first = await bestOf(ROUNDS, trials, async (trial) => {
    const time = await trial.firstPacket();
    renewals.get(trial).push(trial.renewal(), trial.renewal());
    return time;
  });
  const row = (name: string, unit: Figure['unit'], atMost: number, measure: (trial: Trial) => number) =>
    [1, 1000].map((rules): Figure => {
      const group = trials.filter((trial) => trial.rules === rules);
      const basis = group.map((trial) => `${label(trial.mode)} ${measure(trial).toFixed(1)}`).join(', ');
      const count = rules === 1 ? 'one rule' : '1,000 rules';
      return { name: `${name}, ${count}`, value: Math.max(...group.map(measure)), unit, atMost, basis };
    });
  return {
    figures: [
      ...row('Lease to first packet', 'ms', 300, (trial) => first.get(trial)),
      ...row('Renewal that changes nothing', 'ms', 100, (trial) => Math.min(...renewals.get(trial))),
      ...row('Peak memory of QuickJS', 'MB', 8, ({ peak }) => peak / 1e6),
    ],
  };
}
