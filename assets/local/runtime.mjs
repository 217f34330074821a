// The inside of one local Lambda environment: loads the handler, then serves one invocation at a time.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const { env } = process;
const send = process.send.bind(process);
// On Lambda there is no channel to a parent.
process.send = undefined;

function describe(error, errorType = error?.name ?? typeof error) {
  return JSON.stringify({
    errorType,
    errorMessage: error instanceof Error ? error.message : String(error),
    trace: error?.stack?.split('\n') ?? [],
  });
}

/** Output goes first, because the process is frozen as soon as the reply arrives. */
function reply(message) {
  process.stdout.write('', () => process.stderr.write('', () => send(message)));
}

async function loadHandler() {
  const dot = env._HANDLER.lastIndexOf('.');
  const [module, name] = [env._HANDLER.slice(0, dot), env._HANDLER.slice(dot + 1)];
  const file = ['.js', '.mjs', '.cjs']
    .map((end) => join(env.LAMBDA_TASK_ROOT, module + end))
    .find(existsSync);
  if (!file) throw named('Runtime.ImportModuleError', `Cannot find module '${module}'`);
  const exports = await import(pathToFileURL(file).href);
  const handler = exports[name] ?? exports.default?.[name];
  if (typeof handler === 'function') return handler;
  throw named('Runtime.HandlerNotFound', `${env._HANDLER} is undefined or not exported`);
}

function named(name, message) {
  return Object.assign(new Error(message), { name });
}

async function invoke(handler, { requestId, functionArn, deadline, payload }) {
  const context = {
    awsRequestId: requestId,
    invokedFunctionArn: functionArn,
    functionName: env.AWS_LAMBDA_FUNCTION_NAME,
    functionVersion: env.AWS_LAMBDA_FUNCTION_VERSION,
    memoryLimitInMB: env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE,
    logGroupName: env.AWS_LAMBDA_LOG_GROUP_NAME,
    logStreamName: env.AWS_LAMBDA_LOG_STREAM_NAME,
    getRemainingTimeInMillis: () => deadline - Date.now(),
  };
  try {
    reply({ payload: JSON.stringify(await handler(JSON.parse(payload), context)) ?? 'null' });
  } catch (error) {
    reply({ payload: describe(error), failed: true });
  }
}

const die = (error, type) => reply({ payload: describe(error, type), failed: true, fatal: true });
process.on('disconnect', () => process.exit());
process.on('uncaughtException', (error) => die(error));
process.on('unhandledRejection', (error) => die(error, 'Runtime.UnhandledPromiseRejection'));

loadHandler().then(
  (handler) => {
    process.on('message', (request) => invoke(handler, request));
    reply({ payload: 'null' });
  },
  (error) => die(error),
);
