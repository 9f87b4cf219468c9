/**
 * What a JSON Schema promises, a line each, so that a change which breaks a caller loses a line and any other keeps all.
 * A caller may rely on what it can leave out of an input, and on what is always in an output.
 */
export function schemaPromises(schema: any, path: string, side: 'input' | 'output'): string[] {
  if (typeof schema !== 'object' || schema.not) return [];
  const alternatives = schema.anyOf ?? schema.oneOf;
  if (alternatives) {
    return alternatives.flatMap((each: any) => {
      const kind = each.properties?.type?.const;
      return schemaPromises(each, kind ? `${path}(${kind})` : path, side);
    });
  }

  const values = schema.enum ?? ('const' in schema ? [schema.const] : undefined);
  const forms: string[] = values?.map((value: unknown) => JSON.stringify(value)) ?? [schema.type ?? 'anything'].flat();
  const fields = Object.entries<any>(schema.properties ?? {}).flatMap(([name, field]) => {
    const isRequired = Boolean(schema.required?.includes(name));
    const presence = isRequired ? 'is always there' : 'is optional';
    return [
      ...(isRequired === (side === 'output') && !field.not ? [`${path}.${name} ${presence}`] : []),
      ...schemaPromises(field, `${path}.${name}`, side),
    ];
  });
  return [
    ...forms.map((form) => `${path}: ${form}`),
    ...fields,
    ...schemaPromises(schema.items, `${path}[]`, side),
    ...schemaPromises(schema.additionalProperties, `${path}.*`, side),
  ];
}

export function openapiPromises({ paths }: any): string[] {
  const bodies = (content: object | undefined, path: string, side: 'input' | 'output') =>
    Object.entries<any>(content ?? {}).flatMap(([type, { schema }]) => [
      `${path} as ${type}`,
      ...schemaPromises(schema, path, side),
    ]);

  const operation = (route: string, { parameters = [], requestBody, responses }: any) => [
    route,
    ...parameters.flatMap(({ name, in: place, required, schema }: any) => [
      ...(required ? [] : [`${route} ${place} ${name} is optional`]),
      ...schemaPromises(schema, `${route} ${place} ${name}`, 'input'),
    ]),
    ...bodies(requestBody?.content, `${route} body`, 'input'),
    ...Object.entries<any>(responses).flatMap(([status, { content }]) => {
      const path = status === 'default' ? 'error' : `${route} ${status}`;
      return [path, ...bodies(content, path, 'output')];
    }),
  ];

  return Object.entries<object>(paths).flatMap(([path, methods]) =>
    Object.entries(methods).flatMap(([method, details]) => operation(`${method.toUpperCase()} ${path}`, details)),
  );
}
