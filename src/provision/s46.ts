/** From a message's options to offers. */
import { faultOf, MapceError } from '../errors';
import type { Mode } from '../map/types';
import { FieldReader } from './field-reader';
import type { Offer, Provisioning } from './offer';
import { OPTION_HEADER, type Option, readOptions } from './options';
import { modeOfContainer, S46_CONTAINERS, S46_PRIORITY, S46_RULE, S46_V4V6BIND } from './s46-codes';
import { readContainer } from './s46-container';

/** What a client puts in its Option Request. */
export function requestedOptions(): number[] {
  return [...Object.values(S46_CONTAINERS), S46_PRIORITY];
}

/** RFC 8026 1.3 and 1.4: unknown codes are skipped; a repeated one makes the option invalid. */
export function readPriority(reader: FieldReader): Mode[] {
  const codes = new Set<number>();
  do {
    const code = reader.uint('s46-option-code', 2, Infinity, modeOfContainer);
    if (codes.has(code)) throw new MapceError(`it lists option ${code} twice`);
    codes.add(code);
  } while (reader.rest.length > 0);
  return [...codes].flatMap((code) => modeOfContainer(code) ?? []);
}

export function unusable({ code, offset }: Option, error: unknown): string {
  return `option ${code} at byte ${offset} is unusable: ${faultOf(error)}`;
}

/** Reads options 94 to 96 and 111 and passes over all others. Never throws: a flawed option becomes a fault. */
export function provisioningFromOptions(options: readonly Option[]): Provisioning {
  const offers: Offer[] = [];
  const faults: string[] = [];
  const warnings = new Set<string>();
  let priority: Mode[] | undefined;
  for (const option of options) {
    const reader = new FieldReader(option.data, option.offset + OPTION_HEADER);
    const mode = modeOfContainer(option.code);
    try {
      if (mode) offers.push(readContainer(mode, reader, (warning) => warnings.add(warning)));
      else if (option.code === S46_PRIORITY) priority ??= readPriority(reader);
    } catch (error) {
      if (mode) faults.push(unusable(option, error));
      else warnings.add(unusable(option, error));
    }
  }
  return { offers, priority, strict: false, faults, warnings: [...warnings] };
}

/** The same from whole options, each with its code and length. */
export function decodeOptions(bytes: Uint8Array): Provisioning {
  const { options, fault } = readOptions(bytes);
  const provisioning = provisioningFromOptions(options);
  const loose =
    provisioning.offers.length === 0 && options.some(({ code }) => code === S46_RULE || code === S46_V4V6BIND);
  const cause =
    fault ??
    (loose ? 'the rules lack their container; put the code (94, 95 or 96) and the length before them' : undefined);
  return cause ? { ...provisioning, faults: [...provisioning.faults, cause] } : provisioning;
}
