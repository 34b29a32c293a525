/** The option codes of RFC 6334, RFC 7598 and RFC 8026. */
import { MAP_MODES } from '../map/modes';
import type { MapMode, Mode } from '../map/types';

export const AFTR_NAME = 64;
export const S46_RULE = 89;
export const S46_BR = 90;
export const S46_DMR = 91;
export const S46_V4V6BIND = 92;
export const S46_PORTPARAMS = 93;
export const S46_PRIORITY = 111;
export const S46_CONTAINERS: Readonly<Record<MapMode, number>> = { 'map-e': 94, 'map-t': 95, lw4o6: 96 };

export const S46_NAMES: Readonly<Record<number, string>> = {
  89: 'S46_RULE',
  90: 'S46_BR',
  91: 'S46_DMR',
  92: 'S46_V4V6BIND',
  93: 'S46_PORTPARAMS',
  94: 'S46_CONT_MAPE',
  95: 'S46_CONT_MAPT',
  96: 'S46_CONT_LW',
  111: 'S46_PRIORITY',
};

export function modeOfContainer(code: number): MapMode | undefined {
  return MAP_MODES.find((mode) => S46_CONTAINERS[mode] === code);
}

/** The mechanism that a code in option 111 stands for. */
export function modeOfOption(code: number): Mode | undefined {
  return code === AFTR_NAME ? 'dslite' : modeOfContainer(code);
}
