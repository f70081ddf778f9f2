import { type ReportData, schema, type ReportSummary, type Tables } from '../report-data';
import { byId } from './dom';

function inflated(id: string): Promise<ArrayBuffer> {
  const part = byId(id);
  const text = atob(part.textContent);
  part.remove();
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream('deflate'))).arrayBuffer();
}

async function mapValues<From, To>(
  record: Readonly<Record<string, From>>,
  map: (value: From, key: string) => Promise<To>,
): Promise<Record<string, To>> {
  const entries = Object.entries(record).map(async ([key, value]) => [key, await map(value, key)] as const);
  return Object.fromEntries(await Promise.all(entries));
}

export async function load(): Promise<ReportData> {
  const types: Record<string, Record<string, new (buffer: ArrayBuffer) => unknown>> = schema;
  const tables = await mapValues(types, (columns, name) =>
    mapValues(columns, async (Type, key) => new Type(await inflated(`${name}.${key}`))),
  );
  return { ...(JSON.parse(byId('summary').textContent) as ReportSummary), tables: tables as unknown as Tables };
}
