/** From a message's options to offers. */
import { faultOf, MapceError, quote } from '../errors';
import { isMapMode } from '../map/modes';
import type { Mode } from '../map/types';
import { FieldReader } from './field-reader';
import { carrierOffer, type Offer, type Provisioning, parseHostName } from './offer';
import { OPTION_HEADER, type Option, readOptions, STRAY_ZEROS, strayZeros } from './options';
import { AFTR_NAME, modeOfOption, S46_CONTAINERS, S46_PRIORITY, S46_RULE, S46_V4V6BIND } from './s46-codes';
import { readContainer } from './s46-container';

/** What a client puts in its Option Request. */
export function requestedOptions(): number[] {
  return [AFTR_NAME, ...Object.values(S46_CONTAINERS), S46_PRIORITY];
}

/** RFC 8026 1.3 and 1.4: unknown codes are skipped; a repeated one makes the option invalid. */
export function readPriority(reader: FieldReader): Mode[] {
  const codes = new Set<number>();
  do {
    const code = reader.uint('s46-option-code', 2, Infinity, modeOfOption);
    if (codes.has(code)) throw new MapceError(`it lists option ${code} twice`);
    codes.add(code);
  } while (reader.rest.length > 0);
  return [...codes].flatMap((code) => modeOfOption(code) ?? []);
}

/** RFC 6334 3 and 5: labels without compression, up to the first root. */
export function readAftr(reader: FieldReader): Offer {
  const labels: string[] = [];
  for (let size = reader.uint('label-length', 1, 63); size > 0; size = reader.uint('label-length', 1, 63)) {
    const label = String.fromCharCode(...reader.rest.subarray(0, size));
    reader.skip('label', size, () => quote(label));
    labels.push(label);
  }
  reader.skip('data');
  return carrierOffer({ mode: 'dslite', br: 0n, name: parseHostName(labels.join('.')) });
}

export function unusable({ code, offset }: Option, error: unknown): string {
  return `option ${code} at byte ${offset} is unusable: ${faultOf(error)}`;
}

/** Reads options 64, 94 to 96 and 111 and passes over all others. Never throws: a flawed option becomes a fault. */
export function provisioningFromOptions(options: readonly Option[]): Provisioning {
  const offers: Offer[] = [];
  const faults: string[] = [];
  const warnings = new Set<string>();
  let priority: Mode[] | undefined;
  for (const option of options) {
    const reader = new FieldReader(option.data, option.offset + OPTION_HEADER);
    const mode = modeOfOption(option.code);
    try {
      if (mode === 'dslite') {
        if (option === options.find(({ code }) => code === AFTR_NAME)) offers.push(readAftr(reader));
      } else if (mode && isMapMode(mode)) offers.push(readContainer(mode, reader, (warning) => warnings.add(warning)));
      else if (option.code === S46_PRIORITY) priority ??= readPriority(reader);
    } catch (error) {
      if (mode) faults.push(unusable(option, error));
      else warnings.add(unusable(option, error));
    }
  }
  return { offers, priority, strict: false, faults, warnings: [...warnings] };
}

/** The options of a message, whose first stands at `base`, and what they offer. */
export function readMessageOptions(bytes: Uint8Array, base = 0): { options: Option[]; provisioning: Provisioning } {
  const { options, fault } = readOptions(bytes, base);
  const sound = provisioningFromOptions(options);
  if (!fault) return { options, provisioning: sound };
  const rest = strayZeros(bytes)
    ? { warnings: [...sound.warnings, STRAY_ZEROS] }
    : { faults: [...sound.faults, fault] };
  return { options, provisioning: { ...sound, ...rest } };
}

/** From whole options, each with its code and length. */
export function decodeOptions(bytes: Uint8Array): Provisioning {
  const { options, provisioning } = readMessageOptions(bytes);
  const loose =
    provisioning.offers.length === 0 && options.some(({ code }) => code === S46_RULE || code === S46_V4V6BIND);
  const cause = 'the rules lack their container; put the code (94, 95 or 96) and the length before them';
  return loose ? { ...provisioning, faults: [...provisioning.faults, cause] } : provisioning;
}
