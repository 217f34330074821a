import { hash } from 'node:crypto';

export interface Random {
  /** A whole number from 0, under `bound`. */
  below(bound: number): number;
  pick<T>(items: readonly T[]): T;
  shuffled<T>(items: readonly T[]): T[];
}

/** Each `stream` has its own sequence, so that timing in one part of the run changes no choice in another. */
export function seededRandom(seed: number, stream: string): Random {
  let drawn = 0;
  const below = (bound: number): number =>
    Number.parseInt(hash('sha256', `${seed} ${stream} ${drawn++}`).slice(0, 8), 16) % bound;
  return {
    below,
    pick: <T>(items: readonly T[]) => items[below(items.length)] as T,
    shuffled: (items) =>
      items
        .map((item) => ({ item, rank: below(2 ** 32) }))
        .sort((a, b) => a.rank - b.rank)
        .map(({ item }) => item),
  };
}
