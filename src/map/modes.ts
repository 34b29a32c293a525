/** What sets the mechanisms apart. */
import type { MapMode, Mode, Relay, Translator } from './types';

/** In the order that stock OpenWrt prefers. */
export const MAP_MODES: readonly MapMode[] = ['map-e', 'map-t', 'lw4o6'];
export const MODES: readonly Mode[] = [...MAP_MODES, 'ipip6', 'dslite', '464xlat'];

export const isMapMode = (mode: Mode): mode is MapMode => MAP_MODES.includes(mode as MapMode);

export const translates = (relay: Relay): relay is Translator => 'dmr' in relay;

/** The public address is the provider's, so nothing on the internet can open a connection to the home. */
export const hasCarrierNat = ({ mode }: { readonly mode?: Mode }): boolean => mode === 'dslite' || mode === '464xlat';

export const NO_FORWARDS = "port forwards cannot work, because the public address is on the provider's NAT";
