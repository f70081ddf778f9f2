import type { Rule } from '../rule';

export const rules: readonly Rule[] = [{ name: 'faulting-access', severity: 'error', summary: 'An access fails.' }];
