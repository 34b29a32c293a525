/** A failure that the user can act on. Its message is one sentence with the cause and the remedy. */
export class MapceError extends Error {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Shows foreign text in a message: short, on one line, and without characters that steer a terminal. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}...` : text).replace(/[\x7f-\x9f]/g, '?');
}

/** Runs the action, and says in any MapceError where it arose. */
export function within<T>(place: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw new MapceError(`${place}: ${faultOf(error)}`);
  }
}

/** The message of a MapceError. Any other error is a bug, and is thrown on. */
export function faultOf(error: unknown): string {
  if (error instanceof MapceError) return error.message;
  throw error;
}
