import { range } from '../../base/collections';
import type { MetricDef } from '../catalog-file';
import { boxName } from '../resolve/box-names';
import derived from './server/metrics.json';
import terms from './server/terms.json';

/** One of the manual's derived metrics. A lower-case x in its name stands for each value of `variable`. */
interface Derived extends Omit<MetricDef, 'formula'> {
  readonly box: string;
  readonly formula?: string;
  readonly variable?: { readonly from: number; readonly to: number };
}

function expanded({ variable, ...metric }: Derived): Derived[] {
  if (!variable) return [metric];
  return range(variable.to - variable.from + 1).map((step) => {
    const fill = (text: string): string => text.replace(/(?<=RANK|NODE|\W)x(?![a-z\d])/g, String(variable.from + step));
    return {
      ...metric,
      name: fill(metric.name),
      formula: fill(metric.formula ?? ''),
      description: fill(metric.description),
      groups: [metric.name],
    };
  });
}

export function serverMetrics(): MetricDef[] {
  const all = (derived as readonly Derived[]).flatMap(expanded);
  const metrics = all.map(({ name, formula = '', groups = [], ...metric }) => {
    const withBox = `${boxName(metric.box)}.${name}`;
    const isShared = all.filter((other) => other.name === name).length > 1;
    return {
      ...metric,
      formula,
      name: isShared ? withBox : name,
      aliases: isShared ? [] : [withBox],
      groups: [boxName(metric.box), ...groups],
    };
  });
  return [...metrics, ...terms.map((term) => ({ ...term, unit: '', isTerm: true }))];
}
