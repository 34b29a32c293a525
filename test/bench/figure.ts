/** What a row of the benchmark reports. */

export interface Figure {
  name: string;
  value: number;
  unit: '×' | 'ms' | 'MB' | '%';
  atLeast?: number;
  atMost?: number;
  /** The measurements that the value comes from. */
  basis: string;
}

export interface Result {
  figures: Figure[];
  /** Packets per second by router and direction, for the chart. */
  rates?: Record<string, { up: number; down: number }>;
  /** Where it was measured, if not on this machine's own kernel. */
  platform?: string;
}

export const ratio = (name: string, value: number, atLeast: number | undefined, basis: string): Figure => ({
  name,
  value,
  unit: '×',
  atLeast,
  basis,
});

export const label = (mode: string) => mode.toUpperCase();
export const millions = (rate: number) => (rate / 1e6).toFixed(2);
export const against = (rate: number, other: number) => `${millions(rate)} against ${millions(other)} Mpps`;
