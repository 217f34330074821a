/** The fix when an invocation was refused because Lambda had made the function inactive, as it does in a VPC after two idle weeks. */
export function fixIfWaking(errorName: string | undefined): string | undefined {
  return /^(ResourceNotReady|ENINotReady|ResourceConflict)Exception$/.test(errorName ?? '')
    ? 'Lambda is waking or updating it, and nothing has run. Try again in a few minutes.'
    : undefined;
}
