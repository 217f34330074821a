import { afterEach, describe, expect, it, vi } from 'vitest';
import { scram } from '../../lib/auth/scram.ts';
import { deadlineIn } from '../../lib/runtime/deadline.ts';
import { client } from './support/sign-in.ts';

afterEach(() => void vi.useRealTimers());

function scripted(...answers: string[]) {
  const sent: string[] = [];
  const exchange = async (message: Buffer) => Buffer.from(answers[sent.push(message.toString()) - 1] ?? '');
  return { host: 'broker.test', port: 9096, sent, exchange };
}

describe('SCRAM', () => {
  const nonce = 'rOprNGfwEbeRWgbNEkqO';
  const both = `${nonce}%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0`;
  const challenge = `r=${both},s=W22ZaJ0SNY7soEsUEjb6gQ==,i=4096`;
  const run = (channel) => scram(channel, 'sha256', { username: 'user', password: 'pencil' }, nonce);

  it('reproduces the example in RFC 7677', async () => {
    const channel = scripted(challenge, 'v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4=');
    await run(channel);
    expect(channel.sent).toEqual([
      `n,,n=user,r=${nonce}`,
      `c=biws,r=${both},p=dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ=`,
    ]);
  });

  it.each([
    [[challenge, `v=${Buffer.alloc(32).toString('base64')}`], /could not prove/],
    [[challenge, ''], /could not prove/],
    [[challenge.replace('rOpr', 'xxxx')], /does not answer ours/],
    [[challenge.replace('4096', '1')], /1 SCRAM iterations/],
    [[challenge.replace('4096', '2000000000')], /2000000000 SCRAM iterations/],
  ])('refuses a broker that answers %j', async (answers, message) => {
    await expect(run(scripted(...answers))).rejects.toThrow(message);
  });
});

describe("OAUTHBEARER with the user's provider", () => {
  const bearer = (provider, extensions?) => client({ type: 'oauthbearer', provider, extensions });

  it('sends both sets of extensions', async () => {
    const { signIn } = bearer(() => ({ token: 't.1', extensions: { pool: 'p' } }), { logicalCluster: 'lkc' });
    expect(await signIn()).toBe('n,,\x01auth=Bearer t.1\x01logicalCluster=lkc\x01pool=p\x01\x01');
  });

  it('reuses a token for half its life, and one with no expiration not at all', async () => {
    vi.useFakeTimers({ toFake: ['Date'] });
    let issued = 0;
    const { token } = bearer(() => ({ token: `t${++issued}`, expiration: new Date(Date.now() + 600_000) }));
    await token();
    vi.setSystemTime(Date.now() + 299_000);
    expect(await token()).toBe('t1');
    vi.setSystemTime(Date.now() + 1_000);
    expect(await token()).toBe('t2');
    const undated = bearer(() => ({ token: `t${++issued}` }));
    expect([await undated.token(), await undated.token()]).toEqual(['t3', 't4']);
  });

  it('takes an error challenge for a refusal, and acknowledges it', async () => {
    const channel = scripted('{"status":"invalid_token"}');
    await expect(
      bearer(() => ({ token: 'abc.def' })).sasl.authenticate(channel, deadlineIn(30_000)),
    ).rejects.toMatchObject({
      code: 'AUTHENTICATION_FAILED',
      message: expect.stringContaining('invalid_token'),
    });
    expect(channel.sent[1]).toBe('\x01');
  });

  it('aborts a provider that hangs', async () => {
    const provider = vi.fn((_context) => new Promise(() => {}));
    await expect(bearer(provider).token({ timeoutMs: 200 })).rejects.toMatchObject({ retriable: true });
    expect(provider.mock.calls[0]![0].signal.aborted).toBe(true);
  });

  it.each([
    [undefined, /no valid token/],
    [{ token: 'Bearer abc' }, /no valid token/],
    [{ token: 'abc', expiration: 1_900_000_000 }, /not in the future/],
    [{ token: 'abc', extensions: { a: 'x\x01auth=other' } }, /extension "a" is not valid/],
  ])('refuses a provider that returns %j', async (result, message) => {
    await expect(bearer(() => result).token()).rejects.toThrow(message);
  });
});

describe('a custom mechanism', () => {
  const custom = (authenticate) => client({ type: 'custom', mechanism: 'MINE', authenticate });

  it.each([
    ['throws', () => Promise.reject(new Error('no ticket')), /\(MINE\): no ticket/],
    ['sends nothing', async () => {}, /without sending/],
    ['swallows the refusal', (channel) => channel.exchange(Buffer.from('x')).catch(() => {}), /wrong ticket/],
  ])('fails when it %s', async (_how, authenticate, message) => {
    await expect(custom(authenticate).signIn({ refuseWith: 'wrong ticket' })).rejects.toThrow(message);
  });

  it('is given up at the deadline', async () => {
    await expect(custom(() => new Promise(() => {})).signIn({ timeoutMs: 50 })).rejects.toMatchObject({
      code: 'DEADLINE_EXCEEDED',
    });
  });
});
