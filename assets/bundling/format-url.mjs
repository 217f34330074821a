// What the signer uses of @aws-sdk/util-format-url, whose one function brings in much of the SDK's core.
// The signer's URL is HTTPS with no port, user or fragment, and each query value is one string.
const escapeUri = (text) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);

export function formatUrl({ hostname, path, query }) {
  const pairs = Object.keys(query)
    .sort()
    .map((name) => `${escapeUri(name)}=${escapeUri(query[name])}`);
  return `https://${hostname}${path}?${pairs.join('&')}`;
}
