export type Path = readonly PropertyKey[];

/** Settings from a file or a caller. `placeOf` says where a setting was written, for an error message. */
export interface Document {
  readonly value: unknown;
  placeOf(path: Path): string;
}

const pathText = (path: Path): string =>
  path
    .map((step, index) =>
      typeof step === 'number' ? `[${step}]` : `${index > 0 ? '.' : ''}${String(step).slice(0, 120)}`,
    )
    .join('');

export const withPath = (place: string, path: Path): string =>
  path.length > 0 ? `${place}: ${pathText(path)}` : place;

export const objectDocument = (label: string, value: unknown): Document => ({
  value,
  placeOf: (path) => withPath(label, path),
});
