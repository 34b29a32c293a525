import type { Finding } from './check';

export const pass = (message: string): Finding => ({ status: 'pass', message });
export const warn = (message: string, remedy: string): Finding => ({ status: 'warn', message, remedy });
export const fail = (message: string, remedy: string): Finding => ({ status: 'fail', message, remedy });
export const skip = (message: string, remedy?: string): Finding => ({ status: 'skip', message, remedy });

/** Takes apart one of mapce's errors or warnings, whose remedy follows the last semicolon. */
export function causeAndRemedy(sentence: string, otherwise: string): [cause: string, remedy: string] {
  const [, cause = sentence, remedy = otherwise] =
    /^(.*); (?!mapce |waiting |run "mapce doctor")(.*)$/s.exec(sentence) ?? [];
  return [cause.replace('; run "mapce doctor"', ''), remedy];
}

/** The first failure, or else the first warning, or else the first there is. */
export function worst(findings: readonly (Finding | undefined)[]): Finding | undefined {
  const having = (status: Finding['status']): Finding | undefined => findings.find((each) => each?.status === status);
  return having('fail') ?? having('warn') ?? findings.find(Boolean);
}
