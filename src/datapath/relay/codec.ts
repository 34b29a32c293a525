/** The relay's structs as bytes, and back. Its tables are large, so unlike the CE's they have narrow fields. */
import { OBJECT_FILE } from '../encode';

const LITTLE_ENDIAN = OBJECT_FILE.includes('bpfel');
export const RELAY_OBJECT_FILE = OBJECT_FILE.replace('datapath', 'relay');

interface FieldValues {
  u8: number;
  u16: number;
  u32: number;
  flag: boolean;
  ipv4: number;
  ipv6: bigint;
  mac: bigint;
}
type FieldType = keyof FieldValues;
export type Layout = Readonly<Record<string, FieldType>>;
export type Values<L extends Layout> = { readonly [Field in keyof L]: FieldValues[L[Field]] };

interface Field<T> {
  readonly size: number;
  read(view: DataView, at: number): T;
  write(view: DataView, at: number, value: T): void;
}

/** Numbers are in the CPU's byte order, addresses in network order. */
const FIELDS: { readonly [Type in FieldType]: Field<FieldValues[Type]> } = {
  u8: { size: 1, read: (view, at) => view.getUint8(at), write: (view, at, value) => view.setUint8(at, value) },
  u16: {
    size: 2,
    read: (view, at) => view.getUint16(at, LITTLE_ENDIAN),
    write: (view, at, value) => view.setUint16(at, value, LITTLE_ENDIAN),
  },
  u32: {
    size: 4,
    read: (view, at) => view.getUint32(at, LITTLE_ENDIAN),
    write: (view, at, value) => view.setUint32(at, value, LITTLE_ENDIAN),
  },
  flag: {
    size: 4,
    read: (view, at) => view.getUint32(at) !== 0,
    write: (view, at, value) => view.setUint32(at, Number(value), LITTLE_ENDIAN),
  },
  ipv4: { size: 4, read: (view, at) => view.getUint32(at), write: (view, at, value) => view.setUint32(at, value) },
  ipv6: {
    size: 16,
    read: (view, at) => (view.getBigUint64(at) << 64n) | view.getBigUint64(at + 8),
    write(view, at, value) {
      view.setBigUint64(at, value >> 64n);
      view.setBigUint64(at + 8, value);
    },
  },
  mac: {
    size: 8,
    read: (view, at) => view.getBigUint64(at) >> 16n,
    write: (view, at, value) => view.setBigUint64(at, value << 16n),
  },
};

export const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

export class Codec<L extends Layout> {
  readonly size: number = 0;
  private readonly fields = new Map<keyof L, { readonly field: Field<unknown>; readonly offset: number }>();

  constructor(layout: L) {
    for (const [name, type] of Object.entries(layout)) {
      this.fields.set(name, { field: FIELDS[type], offset: this.size });
      this.size += FIELDS[type].size;
    }
  }

  offsetOf(name: keyof L): number {
    return this.fields.get(name)?.offset ?? 0;
  }

  /** Writes struct number `index` of an array, or those of its fields that `values` has. */
  write(view: DataView, index: number, values: Partial<Values<L>>): void {
    for (const name in values) {
      const place = this.fields.get(name);
      place?.field.write(view, index * this.size + place.offset, values[name]);
    }
  }

  get<Name extends keyof L>(view: DataView, index: number, name: Name): Values<L>[Name] {
    const place = this.fields.get(name);
    return place?.field.read(view, index * this.size + place.offset) as Values<L>[Name];
  }

  encode(structs: readonly Values<L>[]): Uint8Array {
    const bytes = new Uint8Array(structs.length * this.size);
    const view = viewOf(bytes);
    structs.forEach((values, index) => void this.write(view, index, values));
    return bytes;
  }
}
