/** Each port of miniupnpd's share costs four probes at a time, and the kernel's backlog holds a thousand packets. */
export const MAX_SHARE = 128;
