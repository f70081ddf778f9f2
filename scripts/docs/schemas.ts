import { z } from 'zod';
import { groupBy } from '../../base/collections';
import { builtInNames } from '../../base/input/fixtures';
import { amdSchema } from '../../machines/amd/machine';
import { intelSchema } from '../../machines/intel/machine';
import { parts } from '../../pmu/parts';
import { workloadSchema as workloadReader } from '../../sim/workload/schema';

const toJson = (schema) => z.toJSONSchema(schema, { io: 'input', target: 'draft-7' });

/** Lists the built-in names as the choices for `extends`. */
const titled = (kind, { $schema, properties, ...rest }) => ({
  $schema,
  title: `pmulab ${kind}`,
  ...rest,
  properties: { ...properties, extends: { ...properties.extends, enum: builtInNames(kind) } },
});

export const workloadSchema = () => titled('workload', toJson(workloadReader));

/** One schema for all presets: it has every key, and refuses a key for the presets that do not take it. */
export function machineSchema() {
  const own = parts.map((part) => toJson(part.vendor === 'amd' ? amdSchema(part) : intelSchema(part)));
  // Some keys, such as `per_socket`, have another form on each kind of server.
  const forms = groupBy(
    own.flatMap((schema) => Object.entries(schema.properties)),
    ([key]) => key,
  );
  const properties = Object.fromEntries(
    [...forms].map(([key, entries]) => {
      const distinct = [...new Map(entries.map(([, form]) => [JSON.stringify(form), form])).values()];
      return [key, distinct.length === 1 ? distinct[0] : { description: distinct[0].description, anyOf: distinct }];
    }),
  );
  const presetsWith = (key) => parts.filter((_, index) => key in own[index].properties).map(({ name }) => name);
  const partial = Object.keys(properties).filter((key) => presetsWith(key).length < parts.length);
  const allOf = [...groupBy(partial, (key) => presetsWith(key).join()).values()].map((keys) => ({
    if: { properties: { extends: { enum: presetsWith(keys[0]).sort() } } },
    else: { properties: Object.fromEntries(keys.map((key) => [key, false])) },
  }));
  return { ...titled('machine', { ...own[0], properties, required: ['extends'] }), allOf };
}
