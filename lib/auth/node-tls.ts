/** An ES import of node:tls reads every export, and building `rootCertificates` adds 5 ms to a cold start. */
export const nodeTls = () => process.getBuiltinModule('node:tls');
