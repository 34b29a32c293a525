/** The trie in which the data plane looks up an IPv4 address. src/datapath/relay/tables.h reads it. */
import { RELAY_CONSTANTS, STRIDES } from '../datapath/relay/layout';
import type { Prefix4 } from '../map/types';

const { LEAF_BITS, LEAF_NODE } = RELAY_CONSTANTS;

export const leaf = (kind: number, index = 0): number => ((index << LEAF_BITS) | kind) >>> 0;

export class Trie {
  private store = new Uint32Array(2 ** (STRIDES[0] + 1));
  private used = 2 ** STRIDES[0];

  get words(): Uint32Array {
    return this.store.subarray(0, this.used);
  }

  /** A prefix replaces whatever it covers, so longer ones come later. */
  insert({ address, length }: Prefix4, value: number): void {
    let [node, done] = [0, 0];
    for (const [level, stride] of STRIDES.entries()) {
      const at = node + ((address << done) >>> (32 - stride));
      done += stride;
      if (length <= done) {
        this.store.fill(value, at, at + 2 ** (done - length));
        return;
      }
      node = this.child(at, 2 ** (STRIDES[level + 1] ?? 0));
    }
  }

  private child(at: number, size: number): number {
    const word = this.store[at] ?? 0;
    if (word % 2 ** LEAF_BITS === LEAF_NODE) return word >>> LEAF_BITS;
    if (this.used + size > this.store.length) {
      const larger = new Uint32Array(2 * this.store.length);
      larger.set(this.store);
      this.store = larger;
    }
    const node = this.used;
    this.used += size;
    this.store.fill(word, node, this.used);
    this.store[at] = leaf(LEAF_NODE, node);
    return node;
  }
}
